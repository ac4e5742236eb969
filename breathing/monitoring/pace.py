"""Where a curve shows breathing and not noise, and roughly how fast.

There are two witnesses. Clear breaths resemble their neighbours far more than the wiggles of noise do, however uneven
their shape. Breaths lost in noise still leave a peak in the spectrum, if they are steady.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from breathing.monitoring.sampling import STEP_S, band_pass, detrended, runs, samples, swing, turning_points
from breathing.monitoring.spectrum import FASTEST_HZ, SLOWEST_HZ, Rhythm, find_rhythm

_SCALES_HZ = 5 / 60 * 1.41 ** np.arange(8)
# Log likelihood ratios that noise reaches about once in a thousand minutes.
_LIKENESS_NEEDED, _SPECTRUM_NEEDED = 10.0, 9.0
_BOUNDARY_COST = 3.0  # noise can look steady for a while, so a stretch pays for starting late and for ending early
_MOST_HINT = 5.0  # a short recording has few breaths to compare, so its spectrum may stand in for some
_WIGGLE = 0.45  # how much one wiggle of filtered noise differs from the next, in top, bottom and length
_CONTEXTS_S, _HOP_S = (60, 120), 10
_STEADY_S = 31  # a change of pace that lasts less than half of this is taken for a slip
_SHORT_S = 200
_FAINT_CLARITY = 20.0


class Pace(NamedTuple):
    """One value for each sample."""

    trusted: np.ndarray
    hz: np.ndarray
    faint: np.ndarray  # only the spectrum shows the breathing
    doubled: np.ndarray  # each breath has two humps


def find_pace(
    values: np.ndarray, usable: np.ndarray, top_hz: float, vouched_hz: np.ndarray | None = None
) -> Pace | None:
    """None if there is no breathing anywhere. `vouched_hz` is a rhythm that the method saw by other means."""
    chances = np.log(max(1.0, usable.sum() * STEP_S / 60))  # a longer recording gives noise more of them
    hz, best = np.full(len(values), np.nan), np.full(len(values), -np.inf)
    needed = _LIKENESS_NEEDED + chances
    if len(values) <= samples(_SHORT_S):
        needed -= min(_MOST_HINT, 0.4 * find_rhythm(values, top_hz).hint)
    for scale_hz in _SCALES_HZ[top_hz * 0.75 > _SCALES_HZ]:
        scale_pace, merit = _by_likeness(values, usable, scale_hz, needed)
        hz, best = np.where(merit > best, scale_pace, hz), np.maximum(merit, best)
    faint, doubled = np.zeros((2, len(values)), bool)
    for start in range(0, len(values), samples(_HOP_S)):
        part = slice(start, start + samples(_HOP_S))
        if not usable[part].any():
            continue
        alike = np.isfinite(hz[part])
        middle = start + samples(_HOP_S / 2)
        rhythm = _by_spectrum(values, middle, top_hz, _SPECTRUM_NEEDED + 1.5 * chances, alike.all())
        if not rhythm and vouched_hz is not None and np.isfinite(vouched_hz[part]).mean() > 0.3:
            rhythm = _confirmed(_around(values, middle, 30), float(np.nanmedian(vouched_hz[part])), top_hz)
        if rhythm:
            faint[part] = rhythm.clarity < _FAINT_CLARITY and not (
                alike.all() and _stands_out(_around(values, middle, 30), float(hz[part].mean()))
            )
            doubled[part] = rhythm.doubled
            hz[part] = np.where(alike & ~faint[part] & ~doubled[part], hz[part], rhythm.hz)
    trusted = np.isfinite(hz) & usable
    if not trusted.any():
        return None
    known = np.flatnonzero(trusted)
    seconds = np.arange(0, len(hz), samples(1))
    steady = ndimage.median_filter(np.interp(seconds, known, np.log(hz[known])), _STEADY_S, mode="mirror")
    steady = ndimage.maximum_filter1d(steady, 11)  # at a sudden change, too slow a pace would blur the fast breaths
    return Pace(
        trusted, np.exp(np.interp(np.arange(len(hz)), seconds, ndimage.gaussian_filter1d(steady, 1))), faint, doubled
    )


def sample_noise(values: np.ndarray) -> float:
    """The standard deviation of one sample, from differences that a breath hardly reaches."""
    return float(1.48 * np.median(np.abs(np.diff(values, 4))) / np.sqrt(70))


def _stands_out(values: np.ndarray, hz: float) -> bool:
    return bool(
        np.median(swing(band_pass(values, 0.3 * hz * STEP_S, 2 * hz * STEP_S), 1 / hz)) > 6 * sample_noise(values)
    )


def _around(values: np.ndarray, middle: int, seconds: float) -> np.ndarray:
    first = int(np.clip(middle - samples(seconds / 2), 0, max(0, len(values) - samples(seconds))))
    return values[first : first + samples(seconds)]


def _by_spectrum(values: np.ndarray, middle: int, top_hz: float, needed: float, briefly: bool) -> Rhythm | None:
    """A rhythm that stands out in a long context, and is also there close to this sample."""

    def strength(part: np.ndarray, hz: float) -> float:
        wave = np.hanning(len(part)) * np.exp(-2j * np.pi * hz * STEP_S * np.arange(len(part)))
        return abs((part - part.mean()) @ wave) / len(part)

    near = _around(values, middle, 30)
    for context_s in _CONTEXTS_S[: 1 if briefly or len(values) <= samples(_CONTEXTS_S[0]) else 2]:
        rhythm = find_rhythm(context := _around(values, middle, context_s), top_hz)
        if rhythm.evidence < needed or strength(near, rhythm.hz) < 0.4 * strength(context, rhythm.hz):
            continue
        # Two humps are one breath only if both rhythms last throughout. Otherwise the pace changed.
        if rhythm.doubled and any(
            sum(strength(third, hz) for hz in tones) < 0.4 * sum(strength(context, hz) for hz in tones)
            for tones in ([rhythm.hz], [2 * rhythm.hz, 3 * rhythm.hz])
            for third in np.array_split(context, 3)
        ):
            continue
        # Clear breathing would show in half a minute too. Otherwise the rhythm is a neighbour's.
        ratio = find_rhythm(near, top_hz).hz / rhythm.hz if rhythm.clarity > _FAINT_CLARITY and not briefly else 1
        if abs(ratio - 1) < 0.15 or (rhythm.doubled and abs(ratio - 2) < 0.3):
            return rhythm
    return None


def _confirmed(near: np.ndarray, hz: float, top_hz: float) -> Rhythm | None:
    """A rhythm that was seen elsewhere, if it also has most of the power in its part of this spectrum."""
    power = np.abs(np.fft.rfft(detrended(near) * np.hanning(len(near)), 4 * len(near))) ** 2
    off_hz = np.fft.rfftfreq(4 * len(near), STEP_S) - hz
    reach_hz = max(0.1 * hz, 1.2 / (len(near) * STEP_S))
    if power[np.abs(off_hz) < reach_hz].sum() <= 0.55 * power[np.abs(off_hz) < 4 * reach_hz].sum():
        return None
    return find_rhythm(near, top_hz)._replace(hz=hz, doubled=False)


def _by_likeness(
    values: np.ndarray, usable: np.ndarray, scale_hz: float, needed: float
) -> tuple[np.ndarray, np.ndarray]:
    """The pace as seen at one scale, and how good a view that is: minus infinity where it shows no breathing."""
    pace_hz, merit = np.full(len(values), np.nan), np.full(len(values), -np.inf)
    curve = band_pass(values, 0.25 * scale_hz * STEP_S, 1.7 * scale_hz * STEP_S)
    usual = ndimage.median_filter(swing(curve, 1.3 / scale_hz)[::5], samples(1 / scale_hz) | 1, mode="reflect")
    large = ndimage.percentile_filter(usual[::10], 75, 61, mode="reflect").repeat(10)[: len(usual)]
    usual = np.maximum(usual, 0.4 * large)  # so that the wiggles in a pause do not count against the breaths around it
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
    scores = _likeness(np.diff(curve[peaks]) / scale)
    scores[:-1] += _likeness(lows[1:-1] / scale[:-1])
    uneven = np.diff(np.log(periods))
    scores[1:] += np.where(np.abs(uneven) > 1.3, 0, _likeness(uneven))  # noise never pauses for so long
    scores = scores.clip(-2.5)  # a cough spoils one breath, not the stretch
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
    for index in np.flatnonzero(np.diff(peaks) * STEP_S * hz > 2.5):  # nothing is known of a long interval
        reach = samples(0.6 / hz[index])
        merit[peaks[index] + reach : peaks[index + 1] - reach] = -np.inf
    return pace_hz.clip(SLOWEST_HZ, FASTEST_HZ), merit


def _crossing(rise: np.ndarray) -> float:
    return float(np.interp((rise[0] + rise[-1]) / 2, np.maximum.accumulate(rise), np.arange(len(rise))))


def _likeness(differences: np.ndarray) -> np.ndarray:
    """The log likelihood of such differences between breaths, steady or uneven, against that between wiggles."""
    ratios = [
        share * _WIGGLE / spread * np.exp(-(differences**2) / 2 * (spread**-2 - _WIGGLE**-2))
        for share, spread in ((0.25, 0.04), (0.35, 0.1), (0.3, 0.22))
    ]
    return np.log(0.1 + np.sum(ratios, axis=0))


def _best_stretches(scores: np.ndarray, cost: float) -> np.ndarray:
    """The stretches with the greatest total score, when each costs `cost` (Viterbi's algorithm)."""
    outside, inside, moves = 0.0, -cost, []
    for score in scores.tolist():
        leaving, entering = inside - _BOUNDARY_COST, outside - cost - _BOUNDARY_COST
        moves.append((leaving > outside, inside > entering))
        outside, inside = max(outside, leaving), max(inside, entering) + score
    chosen, state = np.zeros(len(scores), bool), inside > outside
    for index in reversed(range(len(scores))):
        chosen[index], state = state, moves[index][int(state)]
    return chosen
