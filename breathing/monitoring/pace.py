"""Where a curve shows breathing and not noise, and roughly how fast.

There are two witnesses. Clear breaths resemble their neighbours far more than the wiggles of noise do, however uneven
their shape. Breaths lost in noise still leave a peak in the spectrum, if they are steady.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from breathing.monitoring.sampling import STEP_S, band_pass, runs, samples, swing, turning_points
from breathing.monitoring.spectrum import FASTEST_HZ, SLOWEST_HZ, find_rhythm

_SCALES_HZ = 5 / 60 * 1.41 ** np.arange(8)
_LIKENESS_NEEDED, _SPECTRUM_NEEDED = 9.0, 10.0  # log likelihood ratios, for one minute of signal
_NOISE_LEVEL, _NOISE_PERIOD = 0.42, 0.42  # how much one wiggle of filtered noise differs from the next
_CONTEXTS_S, _HOP_S = (60, 120), 10
_FAINT_CLARITY = 20.0


class Pace(NamedTuple):
    """One value for each sample."""

    trusted: np.ndarray
    hz: np.ndarray
    faint: np.ndarray  # only the spectrum shows the breathing


def find_pace(values: np.ndarray, usable: np.ndarray, top_hz: float) -> Pace | None:
    """None if there is no breathing anywhere."""
    chances = np.log(max(1.0, usable.sum() * STEP_S / 60))  # a longer recording gives noise more of them
    hz, best = np.full(len(values), np.nan), np.full(len(values), -np.inf)
    for scale_hz in _SCALES_HZ[top_hz * 0.75 > _SCALES_HZ]:
        scale_pace, merit = _by_likeness(values, usable, scale_hz, _LIKENESS_NEEDED + chances)
        hz, best = np.where(merit > best, scale_pace, hz), np.maximum(merit, best)
    faint = np.zeros(len(values), bool)
    hop = samples(_HOP_S)
    for start in range(0, len(values), hop):
        part = slice(start, start + hop)
        if not usable[part].any():
            continue
        alike = np.isfinite(hz[part])
        for context_s in _CONTEXTS_S[: 1 if alike.all() or len(values) <= samples(_CONTEXTS_S[0]) else 2]:
            first = int(np.clip(start + (hop - samples(context_s)) // 2, 0, max(0, len(values) - samples(context_s))))
            context = values[first : first + samples(context_s)]
            if alike.all() and _stands_out(context, float(hz[part].mean())):
                break
            rhythm = find_rhythm(context, top_hz)
            if rhythm.evidence > _SPECTRUM_NEEDED + 1.5 * chances and _holds(
                values, start + hop // 2, context, rhythm.hz
            ):
                faint[part] = rhythm.clarity < _FAINT_CLARITY
                hz[part] = np.where(alike & ~faint[part], hz[part], rhythm.hz)
                break
    trusted = np.isfinite(hz) & usable
    if not trusted.any():
        return None
    known = np.flatnonzero(trusted)
    hz = np.interp(np.arange(len(hz)), known, hz[known])
    return Pace(trusted, np.exp(ndimage.gaussian_filter1d(np.log(hz), samples(1), mode="nearest")), faint)


def sample_noise(values: np.ndarray) -> float:
    """The standard deviation of one sample, from differences that a breath hardly reaches."""
    return float(1.48 * np.median(np.abs(np.diff(values, 4))) / np.sqrt(70))


def _stands_out(values: np.ndarray, hz: float) -> bool:
    return bool(
        np.median(swing(band_pass(values, 0.3 * hz * STEP_S, 2 * hz * STEP_S), 1 / hz)) > 6 * sample_noise(values)
    )


def _holds(values: np.ndarray, at: int, context: np.ndarray, hz: float) -> bool:
    """Whether the context's rhythm is also there close to this sample, and not only in a neighbour."""

    def strength(part: np.ndarray) -> float:
        wave = np.hanning(len(part)) * np.exp(-2j * np.pi * hz * STEP_S * np.arange(len(part)))
        return abs((part - part.mean()) @ wave) / len(part)

    first = int(np.clip(at - samples(15), 0, max(0, len(values) - samples(30))))
    return strength(values[first : first + samples(30)]) > 0.4 * strength(context)


def _by_likeness(
    values: np.ndarray, usable: np.ndarray, scale_hz: float, needed: float
) -> tuple[np.ndarray, np.ndarray]:
    """The pace as seen at one scale, and how good a view that is: minus infinity where it shows no breathing."""
    pace_hz, merit = np.full(len(values), np.nan), np.full(len(values), -np.inf)
    curve = band_pass(values, 0.25 * scale_hz * STEP_S, 1.7 * scale_hz * STEP_S)
    usual = ndimage.median_filter(swing(curve, 1.3 / scale_hz)[::5], samples(1 / scale_hz) | 1, mode="reflect")
    peaks, troughs = turning_points(curve, 0.3 * usual.repeat(5)[: len(curve)] + 1e-9 * np.abs(values).max())
    if len(peaks) < 3:
        return pace_hz, merit
    sizes = curve[peaks] - (curve[troughs[1:]] + curve[troughs[:-1]]) / 2
    # Half-way crossings keep time better than a flat top does.
    halves = zip(troughs, peaks, strict=False)
    rises = np.array([_crossing(curve[low : high + 1]) + low for low, high in halves])
    periods = np.diff(peaks + rises) / 2
    scale = (sizes[1:] + sizes[:-1]) / 2
    lows = np.diff(curve[troughs])
    levels = np.diff(curve[peaks]) ** 2 + np.r_[lows[1:-1], lows[-2]] ** 2
    scores = _likeness(levels / scale**2, _NOISE_LEVEL, 2)
    scores[1:] += _likeness(np.diff(np.log(periods)) ** 2, _NOISE_PERIOD, 1)
    hz = 1 / (STEP_S * ndimage.median_filter(periods, 5, mode="mirror"))
    lost = np.diff(np.cumsum(~usable)[peaks]) > 0
    fitting = (hz > max(0.45 * scale_hz, SLOWEST_HZ)) & (hz < min(1.75 * scale_hz, FASTEST_HZ))
    scores = np.where(lost | ~fitting, -1, scores)
    # Of two rhythms, such as the breath and the heartbeat, the larger is the breath.
    worth = ndimage.uniform_filter1d(scores.clip(None, 2.5) + 2 * np.log(scale), 7, mode="mirror")
    for first, last in runs(_best_stretches(scores, needed)):
        span = np.arange(troughs[first], troughs[last + 1] + 1)
        middles = (peaks[first:last] + peaks[first + 1 : last + 1]) / 2
        pace_hz[span], merit[span] = (np.interp(span, middles, each[first:last]) for each in (hz, worth))
    return pace_hz.clip(SLOWEST_HZ, FASTEST_HZ), merit


def _crossing(rise: np.ndarray) -> float:
    return float(np.interp((rise[0] + rise[-1]) / 2, np.maximum.accumulate(rise), np.arange(len(rise))))


def _likeness(squares: np.ndarray, noise: float, dimensions: int) -> np.ndarray:
    """The log likelihood of such differences between breaths, steady or uneven, against that between wiggles."""
    ratios = [
        share * (noise / spread) ** dimensions * np.exp(-squares / 2 * (spread**-2 - noise**-2))
        for share, spread in ((0.2, 0.04), (0.35, 0.1), (0.3, 0.22))
    ]
    return np.log(0.15 + np.sum(ratios, axis=0))


def _best_stretches(scores: np.ndarray, cost: float) -> np.ndarray:
    """The stretches with the greatest total score, when each costs `cost` (Viterbi's algorithm)."""
    outside, inside, moves = 0.0, -np.inf, []
    for score in scores.tolist():
        moves.append((inside > outside, inside > outside - cost))
        outside, inside = max(outside, inside), max(inside, outside - cost) + score
    chosen, state = np.zeros(len(scores), bool), inside > outside
    for index in reversed(range(len(scores))):
        chosen[index], state = state, moves[index][int(state)]
    return chosen
