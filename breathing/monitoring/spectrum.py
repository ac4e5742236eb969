"""Whether a stretch of signal holds a rhythm, and its rate.

The evidence is the gain in Whittle's log likelihood when a bump may stand on the best-fitting noise, from white to
drifting. Smoothed noise passes that test, so the spectrum must also rise toward the bump, as no noise's does.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from breathing.monitoring.sampling import STEP_S, detrended

SLOWEST_HZ, FASTEST_HZ = 4.5 / 60, 70 / 60
TOP_HZ = 2.5
_PADDING = 3
_FEWEST_CYCLES = 2.4
_HALF_WIDTHS = (0, 3, 6, 12, 24)  # of a bump, in padded bins
_WIDE_COST = 2.5  # there are many wide bumps to choose from, so each must gain more
_HARMONIC_SHARE = 0.1  # of the peak's power, which a half or a third of its frequency needs to be the true breath


class Rhythm(NamedTuple):
    hz: float
    evidence: float
    clarity: float  # the power near the rhythm and its harmonic, against that of the sensor's noise there
    doubled: bool  # a harmonic is stronger than the breath
    hint: float  # the evidence, were smoothed noise ruled out


NO_RHYTHM = Rhythm(0.25, 0.0, 0.0, False, 0.0)


@lru_cache(maxsize=16)
def _basis(count: int, top_hz: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A taper, the bins in use, their frequencies, and the falling spectra."""
    edge = np.minimum(np.arange(count), np.arange(count)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * (edge / (0.12 * count)).clip(0, 1)) ** 2
    hz = np.fft.rfftfreq(_PADDING * count, STEP_S)
    bins = np.flatnonzero((hz >= max(1.2 / (count * STEP_S), 0.025)) & (hz <= top_hz))
    hz = hz[bins]
    falling = [hz**-steepness for steepness in (0.5, 1, 1.5, 2, 2.5, 3, 4)]
    falling += [1 / (1 + (hz / knee) ** 4) for knee in (0.6, 0.9, 1.3)]  # behind a sensor's own filter
    shapes = [shape + floor for shape in falling for floor in np.geomspace(shape[-1] / 3, shape[0], 12)]
    return taper / np.sqrt(taper @ taper), bins, hz, np.array([*shapes, np.ones(len(hz))])


def find_rhythm(values: np.ndarray, top_hz: float = TOP_HZ) -> Rhythm:
    """`top_hz` is the highest frequency that the source could show."""
    taper, bins, hz, shapes = _basis(len(values), top_hz)
    slowest_hz = max(SLOWEST_HZ, _FEWEST_CYCLES / (len(values) * STEP_S))
    centres = np.flatnonzero((hz >= slowest_hz) & (hz <= min(FASTEST_HZ, 0.75 * top_hz)))
    level = detrended(values)
    if not len(centres) or np.ptp(level) <= 1e-9 * np.abs(values).max():
        return NO_RHYTHM
    power = np.abs(np.fft.rfft(taper * level, _PADDING * len(values))[bins]) ** 2
    power += 1e-7 * power.max()
    evidence, background = _bumps(power, hz, shapes, centres)
    peak = _breath_peak(power, background, hz, centres, evidence)
    strongest = peak
    for divisor in (2, 3):
        lower = _fundamental(power, hz, strongest, divisor, max(slowest_hz, 5.4 / 60))
        if lower and power[lower] > 5 * background[lower]:
            peak = lower
            break
    noise = min(np.median(power[hz > 0.5 * top_hz]) / np.log(2), power[hz > 0.5 * top_hz].mean())
    band = (hz > 0.6 * hz[peak]) & (hz < 2.2 * hz[peak])
    rate_hz = quinn_hz(level, hz[strongest]) / round(hz[strongest] / hz[peak])
    sure = min(evidence.max(), 2 * max(_rise(power, hz, at) for at in {peak, strongest}))
    return Rhythm(rate_hz, float(sure), float(power[band].mean() / noise), peak != strongest, float(evidence.max()))


def _rise(power: np.ndarray, hz: np.ndarray, peak: int) -> float:
    """The evidence that the spectrum is higher around the peak than somewhere below it."""
    sums, best = np.r_[0, power.cumsum()], 0.0
    for half in (2, 4, 8, 16, 32):
        if (first := peak - half) < 1:
            break
        last = min(peak + half + 1, len(power))
        below, size = np.arange(1, first + 1), last - first
        low, high = (sums[first] - sums[first - below]) / below, (sums[last] - sums[first]) / size
        pooled = (below * low + size * high) / (below + size)
        gain = np.where(low < high, below * np.log(pooled / low) + size * np.log(pooled / high), 0)
        best = max(best, gain.max() / _PADDING)
    # A few slow breaths leave no room below the peak, but noise is never so pure a tone.
    harmonic = np.rint(hz / hz[peak]).clip(1, 3)
    on_tone = np.abs(hz - harmonic * hz[peak]) < (_PADDING + harmonic / 2) * (hz[1] - hz[0])
    return best + max(0.0, 2 * np.log(power[on_tone].sum() / power[~on_tone].sum() / 5))


def _bumps(power: np.ndarray, hz: np.ndarray, shapes: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The evidence for a bump at each of the centres, and the noise's spectrum under the best one."""
    count, ratios, costs = len(power), power / shapes, np.log(shapes).sum(axis=1)
    plain = (count * np.log(ratios.mean(axis=1)) + costs).min()
    sums = np.c_[np.zeros(len(shapes)), ratios.cumsum(axis=1)]
    evidence, background = np.zeros(len(centres)), np.full(count, power.mean())
    for half in _HALF_WIDTHS:
        allowed = np.flatnonzero(half * (hz[1] - hz[0]) <= 0.36 * hz[centres])
        if not len(allowed):
            break
        reach = max(half, 1)
        first, last = (centres[allowed] - reach).clip(0), (centres[allowed] + reach + 1).clip(0, count)
        inside, size = sums[:, last] - sums[:, first], last - first
        rest = (sums[:, -1:] - inside) / (count - size)
        cost = (count - size) * np.log(rest) + size * np.log(np.maximum(inside / size, rest)) + costs[:, None]
        gain = np.where(inside / size > rest, plain - cost, 0) / _PADDING - (_WIDE_COST if half else 0)
        if gain.max() > evidence.max():
            shape, centre = np.unravel_index(gain.argmax(), gain.shape)
            background = shapes[shape] * rest[shape, centre]
        evidence[allowed] = np.maximum(evidence[allowed], gain.max(axis=0))
    return evidence, background


def _breath_peak(
    power: np.ndarray, background: np.ndarray, hz: np.ndarray, centres: np.ndarray, evidence: np.ndarray
) -> int:
    """The strongest peak that stands clear of the noise. A heartbeat can be the steadier, but is the smaller."""
    best = centres[evidence.argmax()]
    clear = (power[centres] > 6 * background[centres]) & (evidence > min(3, 0.3 * evidence.max()))
    candidates = centres[clear | (np.abs(hz[centres] / hz[best] - 1) < 0.2)]
    return int(candidates[((power - background) / np.sqrt(hz))[candidates].argmax()])


def _fundamental(power: np.ndarray, hz: np.ndarray, peak: int, divisor: int, slowest_hz: float) -> int | None:
    """A sharp peak at just that fraction of the frequency, if there is one."""
    wanted_hz = hz[peak] / divisor
    at = int(np.abs(hz - wanted_hz).argmin())
    if wanted_hz < slowest_hz or at < 2:
        return None
    top = at - 2 + int(power[at - 2 : at + 3].argmax())
    apart = np.abs(np.arange(len(hz)) - at) / _PADDING
    beside = (apart > 1.1) & (apart < 4) & (hz < hz[peak] - _PADDING * (hz[1] - hz[0]))
    sides = [power[side].mean() for side in (beside & (hz < wanted_hz), beside & (hz > wanted_hz)) if side.any()]
    sharp = abs(top - at) < 2 and power[top] > 5 * max(sides, default=np.inf)
    return top if sharp and power[top] > (divisor - 1) ** 2 * _HARMONIC_SHARE * power[peak] else None


def quinn_hz(values: np.ndarray, near_hz: float) -> float:
    """The frequency of the peak near `near_hz`, between bins, by Quinn's second estimator (Kempfle, section 4.3)."""
    bins, duration_s = np.fft.rfft(values), len(values) * STEP_S
    at = round(near_hz * duration_s)
    if not 1 <= at < len(bins) - 1 or bins[at] == 0:
        return near_hz
    below, above = (bins[at - 1] / bins[at]).real, (bins[at + 1] / bins[at]).real
    if max(below, above) > 0.9:
        return near_hz
    early, late = below / (1 - below), -above / (1 - above)

    def tau(x: float) -> float:
        root = np.sqrt(2 / 3)
        return np.log(3 * x**2 + 6 * x + 1) / 4 - np.sqrt(6) / 24 * np.log((x + 1 - root) / (x + 1 + root))

    refined_hz = float(at + (early + late) / 2 + tau(late**2) - tau(early**2)) / duration_s
    return refined_hz if abs(refined_hz - near_hz) * duration_s < 0.4 else float(near_hz)
