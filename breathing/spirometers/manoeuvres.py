"""Find the manoeuvres in a spirometer's curves: their kind, their direction and any drift."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.spirometers.export import Tracing
from breathing.spirometry import Curve, Measurement, Test, measure_curve
from breathing.spirometry.blast import forcefulness, is_clearly_forced, tail_ratio
from breathing.spirometry.keypoints import (
    Keypoints,
    Limb,
    change,
    find_keypoints,
    large_limbs,
    quiet_run,
    small_turns,
    troughs,
)


def measure_manoeuvres(curves: list[Tracing], test: Test | None) -> list[Measurement]:
    found, problems = [], []
    for number, (curve, warnings) in enumerate(curves, start=1):
        try:
            found += _measure(curve, test, list(warnings))
        except Refusal as refusal:
            if len(curves) == 1:
                raise
            problems.append(Finding("curve_left_out", number=number, cause=refusal))
    if not found:
        raise Refusal(problems[0])
    return [replace(found[0], warnings=found[0].warnings + problems), *found[1:]]


def _measure(curve: Curve, test: Test | None, warnings: list[str]) -> list[Measurement]:
    limbs = large_limbs(curve)
    if not limbs:
        raise Refusal.of("flat_curve")
    largest = max(abs(change(curve, limb)) for limb in limbs)
    large = [limb for limb in limbs if abs(change(curve, limb)) > 0.6 * largest]
    # A breath in can be faster than the blow, but only a blow starts at full speed and then fades.
    blow = max(
        large, key=lambda limb: tail_ratio(curve, limb) * abs(change(curve, limb)) * forcefulness(curve, limb)[0] ** 0.5
    )
    if test is None:
        test = "fvc" if is_clearly_forced(curve, blow) else "svc"
        if test == "fvc" and forcefulness(curve, blow)[0] < 0.7 and len(limbs) + len(small_turns(curve)) > 8:
            warnings.append(Finding("slow_for_a_blow"))
    if test == "fvc":
        curve = curve.scaled(np.sign(change(curve, blow)))
        efforts = [limb for limb in large if change(curve, limb) > 0 and is_clearly_forced(curve, limb)]
        fastest = max((forcefulness(curve, limb)[0] for limb in efforts), default=0)
        efforts = [
            limb for limb in efforts if forcefulness(curve, limb)[0] > 0.5 * fastest and tail_ratio(curve, limb) > 1.4
        ]
    else:
        efforts = _slow_efforts(curve, [limb for limb in large if abs(change(curve, limb)) > 0.8 * largest], limbs)
    parts = [_exhalation_up(part, test) for part in _one_effort_each(curve, efforts)]
    drifts_l_s = [_drift_l_s(part, find_keypoints(part, test)) for part, _ in parts]
    # One sensor made the whole curve, so an effort whose own quiet breaths show nothing drifted like the others.
    shared_l_s = float(np.median([drift for drift in drifts_l_s if drift] or [0]))
    measurements = []
    for (part, sure), own_l_s in zip(parts, drifts_l_s, strict=True):
        if drift_l_s := own_l_s or shared_l_s:  # a steep drift hides some quiet breaths, which now show
            level = _without(part, drift_l_s)
            drift_l_s += _drift_l_s(level, find_keypoints(level, test))
        measurements.append(_measure_one(part, test, sure, drift_l_s))
    return [replace(measurement, warnings=warnings + measurement.warnings) for measurement in measurements]


def _slow_efforts(curve: Curve, large: list[Limb], limbs: list[Limb]) -> list[Limb]:
    """A full breath in and the full breath out next to it are one manoeuvre."""
    efforts: list[Limb] = []
    for limb in large:
        if efforts and limbs.index(limb) and limbs[limbs.index(limb) - 1][1] == efforts[-1][1]:
            efforts[-1] = (efforts[-1][0], limb[1])
        else:
            efforts.append(limb)
    sizes = [abs(change(curve, limb)) for limb in limbs]
    return efforts if len(limbs) < 6 or max(sizes) > 1.5 * np.median(sizes) else []


def _one_effort_each(curve: Curve, efforts: list[Limb]) -> list[Curve]:
    """Cut after the breath that follows each effort, so that quiet breaths go with the effort they lead up to."""
    turns = np.array([*small_turns(curve), len(curve.time_s)])
    cuts = [0]
    for (start, end), (next_start, _) in pairwise(efforts):
        recovered = turns[
            (turns > end)
            & (
                np.abs(curve.at(curve.step_s * turns + curve.time_s[0]) - curve.exhaled_l[end])
                > 0.1 * abs(change(curve, (start, end)))
            )
        ]
        cuts.append(min(int(recovered[0]) if len(recovered) else next_start, next_start))
    return [curve.part(first, last) for first, last in pairwise([*cuts, len(curve.time_s) - 1])]


def _exhalation_up(curve: Curve, test: Test) -> tuple[Curve, bool]:
    """With whether the direction is sure. A forced curve has been turned already."""
    direction = _slow_direction(curve) if test == "svc" else 1
    return curve.scaled(1 if direction >= 0 else -1), abs(direction) >= 1


def _without(curve: Curve, drift_l_s: float) -> Curve:
    drifted_l = drift_l_s * (curve.time_s - curve.time_s[0])
    return Curve(curve.time_s, curve.exhaled_l - drifted_l, curve.flow_l_s - drift_l_s)


def _measure_one(curve: Curve, test: Test, sure: bool, drift_l_s: float) -> Measurement:
    warnings: list[str] = []
    if drift_l_s:
        curve = _without(curve, drift_l_s)
        warnings.append(Finding("drift_removed", drift_ml_s=1000 * abs(drift_l_s)))
    keypoints = find_keypoints(curve, test)
    measurement = measure_curve(curve, test, keypoints)
    if test == "fvc":
        warnings += _unbalanced(curve, keypoints)
    elif not sure and measurement.measures["ic"] is not None:
        measurement = replace(measurement, measures=measurement.measures | {"ic": None, "erv": None})
        warnings.append(Finding("unsure_direction"))
    return replace(measurement, warnings=measurement.warnings + warnings)


def _slow_direction(curve: Curve) -> float:
    """Evidence that the curve rises on exhalation; beyond ±1 it is enough.

    Quiet breathing usually lies nearer to empty than to full, and breathing out takes longer than breathing in.
    Overinflated lungs break the first rule and keep the second.
    """
    keypoints = find_keypoints(curve, "svc")
    turns = list(keypoints.quiet)
    if len(turns) < 4:
        return 1.0 if keypoints.full < keypoints.empty else -1.0
    levels = curve.exhaled_l[turns]
    position = ((levels[1:] + levels[:-1]).mean() / 2 - curve.exhaled_l[keypoints.full]) / keypoints.capacity(curve)
    seconds, rising = np.diff(curve.time_s[turns]), np.diff(levels) > 0
    timing = np.log(seconds[rising].mean() / seconds[~rising].mean())
    return float(np.clip((position - 0.5) / 0.06, -2.5, 2.5) + np.clip(timing / 0.12, -2.5, 2.5))


def _drift_l_s(curve: Curve, keypoints: Keypoints) -> float:
    """A steady slope of the resting level, which is how a flow sensor's zero error shows. 0 if none is clear."""
    capacity_l = keypoints.capacity(curve)
    after = [turn for turn in small_turns(curve) if turn > keypoints.last][1:]
    resting = troughs(curve, keypoints.quiet) + troughs(curve, quiet_run(curve, after, capacity_l))
    if len(resting) < 3:
        return 0.0
    time_s, level_l = curve.time_s[resting], curve.exhaled_l[resting]
    drift_l_s, offset_l = np.polyfit(time_s, level_l, 1)
    scatter_l = np.sqrt(((level_l - drift_l_s * time_s - offset_l) ** 2).sum() / (len(resting) - 2))
    # Resting levels wander by themselves, so a few that happen to line up prove nothing.
    uncertainty_l_s = max(scatter_l, 0.012) / np.sqrt(((time_s - time_s.mean()) ** 2).sum())
    return float(drift_l_s) if abs(drift_l_s) >= 3 * uncertainty_l_s else 0.0


def _unbalanced(curve: Curve, keypoints: Keypoints) -> list[str]:
    """After a full breath out, the breath in and the blow must be about the same size."""
    resting, fvc = keypoints.resting(curve), keypoints.capacity(curve)
    emptied_l = curve.exhaled_l[keypoints.effort_start]
    breath_in_l = emptied_l - curve.exhaled_l[keypoints.full]
    if resting and emptied_l - curve.exhaled_l[resting].mean() > 0.3 * fvc and breath_in_l < 0.9 * fvc:
        return [Finding("unbalanced", breath_in_l=breath_in_l, fvc_l=fvc)]
    return []
