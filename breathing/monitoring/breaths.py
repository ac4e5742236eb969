"""Each breath of a curve that rises on inhalation. Every method and every CSV goes through here."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from breathing.monitoring.pace import Pace, sample_noise
from breathing.monitoring.sampling import STEP_S, band_pass, runs, samples, smoothed, swing, turning_points

_PER_CYCLE = 48
_LEAST_SHARE = 0.13  # of the usual breath: anything smaller is no movement
_LONGEST_DOUBT_S = 90  # breaths are still sought this long after the pace was last sure
_CUT_OFFS_HZ = 0.2 * 2.0 ** np.arange(6)
_BAND = (0.35, 2.1)  # in cycles a breath
_NEAR_SHARE = 0.23  # of its neighbours, that a breath must reach
_TOP_SAMPLES = 5
_SMOOTH_TOP, _RIPPLED_TOP = 0.06, 0.4  # the share of a breath's height that counts as its top


class Cycles(NamedTuple):
    """Positions are in samples."""

    curve: np.ndarray  # as smooth as the noise demands, with its drift
    plain: np.ndarray  # the same, but never filtered down to a faint rhythm, which would run on through a pause
    usual: np.ndarray  # the size of the breaths around each sample
    noise: np.ndarray  # left in the curve
    peaks: np.ndarray
    troughs: np.ndarray  # before each peak, and after the last


def find_cycles(values: np.ndarray, usable: np.ndarray, pace: Pace, least: np.ndarray) -> Cycles | None:
    """`least` is the smallest movement that can be a breath, at each sample."""
    # On an axis of breaths and not of seconds, one filter suits every rate.
    phase = np.cumsum(pace.hz) * STEP_S * _PER_CYCLE
    at = np.interp(np.arange(phase[0], phase[-1]), phase, np.arange(len(values)))
    nearest = np.rint(at).astype(int)
    warped = np.interp(at, np.arange(len(values)), smoothed(values, 2))
    faint = ndimage.gaussian_filter1d(pace.faint[nearest].astype(float), _PER_CYCLE / 2)
    wave = band_pass(warped, _BAND[0] / _PER_CYCLE, _BAND[1] / _PER_CYCLE, 4)
    if pace.doubled.any():
        doubled = ndimage.gaussian_filter1d(pace.doubled[nearest].astype(float), _PER_CYCLE / 2)
        wave += doubled * (band_pass(warped, _BAND[0] / _PER_CYCLE, 1.35 / _PER_CYCLE, 6) - wave)
    wave *= 1 - faint
    if faint.any():
        turn = np.exp(2j * np.pi * np.arange(len(at)) / _PER_CYCLE)
        centred = band_pass(warped, 0.3 / _PER_CYCLE, 0.5) / turn
        wave += 2 * faint * (ndimage.gaussian_filter1d(centred, 1.2 * _PER_CYCLE, mode="constant") * turn).real
    sizes = swing(wave, 1.3 * _PER_CYCLE * STEP_S)
    usual = _usual_size(np.interp(np.arange(len(values)), at, sizes), usable, pace, least)
    if usual is None:
        return None
    floor = np.maximum(_LEAST_SHARE * usual, 0.4 * least)
    noise = _running_noise(values, usable)
    floor = np.maximum(floor, np.minimum(5 * noise * np.sqrt(4 * pace.hz * STEP_S), 0.45 * usual) * ~pace.faint)
    near = ndimage.median_filter(sizes[::12], 13, mode="reflect").repeat(12)[: len(at)]
    peaks, troughs = turning_points(wave, np.maximum(floor[nearest], _NEAR_SHARE * np.minimum(near, usual[nearest])))
    peaks, troughs = _with_ends(wave, peaks, troughs, usual[nearest])
    cut_off_hz = (pace.hz * (2.2 * (usual / noise / 4) ** 0.4).clip(1.5, 12)).clip(None, _CUT_OFFS_HZ[-1])
    curve = plain = _smoothed_by(values, cut_off_hz)
    if faint.any():
        curve = np.where(pace.faint, np.interp(np.arange(len(values)), at, wave) + smoothed(values, 0.03), curve)
    noise = noise * np.sqrt(np.minimum(1, 2.2 * cut_off_hz * STEP_S))
    troughs = nearest[troughs]
    tops = np.array([_top(curve, *breath) for breath in zip(troughs, at[peaks], troughs[1:], strict=False)])
    tops = np.where(pace.doubled[nearest[peaks]], at[peaks], tops)
    return Cycles(curve, plain, usual, noise, tops, troughs)


def _with_ends(
    wave: np.ndarray, peaks: np.ndarray, troughs: np.ndarray, usual: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Add a breath that the start or the end cuts short, if its top is in view."""
    for edge, trough in ((0, troughs[0]), (len(wave) - 1, troughs[-1])):
        first, last = sorted((edge, trough))
        top = first + int(wave[first : last + 1].argmax())
        if wave[top] - wave[trough] > 0.5 * usual[top] and wave[top] - wave[edge] > 0.02 * usual[top]:
            peaks, troughs = np.sort(np.append(peaks, top)), np.sort(np.append(troughs, edge))
    return peaks, troughs


def sought(pace: Pace, usable: np.ndarray, broken: np.ndarray) -> np.ndarray:
    """Where breaths count: under a sure pace, and across a short doubt. Pauses and gaps add nothing to the doubt."""
    counted = pace.trusted.copy()
    at_ends_s = min(_LONGEST_DOUBT_S, 0.4 * pace.trusted.sum() * STEP_S)
    for first, last in runs(~pace.trusted):
        between = first > 0 and last < len(counted)
        doubt_s = (~broken[first:last]).sum() * STEP_S
        counted[first:last] = doubt_s <= (_LONGEST_DOUBT_S if between else at_ends_s)
    return counted & usable


def _usual_size(sizes: np.ndarray, usable: np.ndarray, pace: Pace, least: np.ndarray) -> np.ndarray | None:
    """It is carried across pauses, and starts afresh after agitation, since the patient may lie another way."""
    seconds = np.arange(0, len(sizes), samples(1))
    known, usual = [], []
    for first, last in runs(usable[seconds] | ndimage.binary_closing(usable[seconds], np.ones(3))):
        at = seconds[first:last]
        at = at[pace.trusted[at] & (sizes[at] > least[at])]
        if len(at):
            large = ndimage.percentile_filter(sizes[at], 75, min(len(at), 601), mode="reflect")
            at = at[sizes[at] > 1.5 * _LEAST_SHARE * large]  # a heartbeat in a pause is steady, but small
            known.append(at)
            usual.append(ndimage.median_filter(sizes[at], min(len(at), 61), mode="reflect"))
    if sum(map(len, known)) < 8:
        return None
    return np.interp(np.arange(len(sizes)), np.concatenate(known), np.concatenate(usual))


def _running_noise(values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    block = samples(30)
    starts = [start for start in range(0, len(values), block) if usable[start : start + block].sum() > 20] or [0]
    noises = [sample_noise(values[start : start + block][usable[start : start + block]]) for start in starts]
    return np.interp(np.arange(len(values)), np.add(starts, block / 2), noises) + 1e-9 * np.ptp(values)


def _smoothed_by(values: np.ndarray, cut_off_hz: np.ndarray) -> np.ndarray:
    level = np.log2(cut_off_hz / _CUT_OFFS_HZ[0]).clip(0)
    return np.sum(
        [(1 - np.abs(level - at)).clip(0) * smoothed(values, hz) for at, hz in enumerate(_CUT_OFFS_HZ)], axis=0
    )


def _top(curve: np.ndarray, before: int, rough: float, after: int) -> float:
    """The middle of the breath's top, which may be flat or rippled."""
    first, last = round(rough - 0.6 * (rough - before)), round(rough + 0.6 * (after - rough))
    part = curve[first : last + 1]
    depth = (part.max() - part) / (np.ptp(curve[before : after + 1]) + 1e-300)
    crests = (np.diff(np.sign(np.diff(part))) < 0) & (depth[1:-1] < _RIPPLED_TOP)
    # A quick breath has few samples, and its top must hold several to be timed between them.
    smooth_top = max(_SMOOTH_TOP, np.sort(depth)[: _TOP_SAMPLES + 1][-1])
    above = ((_RIPPLED_TOP if crests.sum() > 1 else smooth_top) - depth).clip(0)
    return first + float(above @ np.arange(len(part)) / above.sum()) if above.any() else rough
