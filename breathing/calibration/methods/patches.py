"""Weigh the torso's patches so that their sum follows the air and not the posture (Soleimani 2018, section 8.4).

The model keeps the sums of a least-squares problem and not its answer, because the weights depend on the new trial:
on which patches it shows, and on how much the patient moves in it.
"""

from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean
from typing import Any, ClassVar

import numpy as np

from breathing.calibration.effort import Effort
from breathing.calibration.methods.trust import Trust
from breathing.calibration.pairing import Pair
from breathing.calibration.resampling import camera_curve
from breathing.calibration.surface import TOO_LITTLE
from breathing.errors import Refusal
from breathing.spirometry import Curve
from breathing.spirometry.forced import time_at_share
from breathing.spirometry.keypoints import Keypoints, find_keypoints

# Each weight is against the mean square error of one pair's curve.
_UNEVEN_WEIGHT, _POSTURE_WEIGHT, _CORRECTION_WEIGHT = 0.03, 0.03, 0.0015
_CAPACITY_WEIGHT, _TYPED_FEV1_WEIGHT = 0.03, 0.005
_CORRECTIONS = 2
_LEAST_SHARED = 0.6  # of the calibration's patches, which a new trial must show
_ONSET = 0.15  # the share of a blow at which its two curves are lined up


class Patches:
    trust: ClassVar[Trust] = Trust(prior_scale=1.0, gap_share=0.12, most_doubt=0.1)

    def learn(self, pairs: Sequence[Pair]) -> dict[str, Any]:
        signals = np.array(sorted(set.intersection(*(set(pair.effort.surface.signals.tolist()) for pair in pairs))))
        if len(signals) < _LEAST_SHARED * min(len(pair.effort.surface.signals) for pair in pairs):
            raise Refusal("The paired recordings show different parts of the trunk. Seat the patient alike in each.")

        def fitted(curves: list[Curve]) -> dict[str, Any]:
            rows = np.concatenate([_equations(pair, signals, curve) for pair, curve in zip(pairs, curves, strict=True)])
            return {"signals": signals.tolist(), "products": (rows.T @ rows).tolist(), "gains": {}}

        # The corrections are functions of the curve itself, so a first fit supplies the curves for the second.
        first = fitted([pair.effort.chest_mm.scaled(1 / pair.mm_per_litre) for pair in pairs])
        model = fitted([_weighed(first, pair.effort)[0] for pair in pairs])
        # Penalties shrink a fit, and noise adds to a curve's extremes. A factor for each test undoes both.
        ratios: dict[str, list[float]] = {"fvc": [], "svc": []}
        for pair in pairs:
            curve, keypoints = self.volume_curve(model, pair.effort)
            ratios[pair.effort.test].append(pair.reference.capacity_l / keypoints.capacity(curve))
        overall = fmean(ratios["fvc"] + ratios["svc"])
        return model | {"gains": {test: fmean([*own, overall]) for test, own in ratios.items()}}

    def factors(self, pair: Pair) -> dict[str, str]:
        """For each mm of the trunk's mean swelling. The weights themselves are too many to read."""
        factors = {"Main effort": f"{1 / pair.mm_per_litre:.3g} L/mm", "Quiet breathing": "–"}
        if quiet := pair.quiet_breathing(pair.effort.chest_mm):
            _, camera_mm, reference_l = quiet
            factors["Quiet breathing"] = f"{camera_mm @ reference_l / (camera_mm @ camera_mm):.3g} L/mm"
        return factors

    def volume_curve(self, model: dict[str, Any], effort: Effort) -> tuple[Curve, Keypoints]:
        curve, amounts = _weighed(model, effort)
        litres = model["gains"].get(effort.test, 1.0) * (curve.exhaled_l + _corrections(effort, curve) @ amounts)
        curve = Curve.from_volume(curve.time_s, litres)
        return curve, find_keypoints(curve, effort.test)


def _weighed(model: dict[str, Any], effort: Effort) -> tuple[Curve, np.ndarray]:
    """The weighted sum of the patches in litres, and the amount of each correction that goes with it."""
    surface = effort.surface.only(np.array(model["signals"]))
    count = len(surface.signals)
    if count < _LEAST_SHARED * len(model["signals"]):
        raise Refusal(TOO_LITTLE)
    kept = np.r_[np.isin(model["signals"], surface.signals), np.ones(_CORRECTIONS + 1, bool)]
    products = np.array(model["products"])[np.ix_(kept, kept)]
    # Weights are drawn toward evenness and not toward zero, so that no size of breath is preferred.
    breath = surface.breath_covariance()
    even = breath @ surface.even_weights
    uneven = breath - np.outer(even, even) / (even @ surface.even_weights)
    penalty = _CORRECTION_WEIGHT * np.eye(count + _CORRECTIONS)
    penalty[:count, :count] = _UNEVEN_WEIGHT * uneven + _POSTURE_WEIGHT * surface.posture_covariance(effort.lean_mm)
    weights = np.linalg.solve(products[:-1, :-1] + penalty, products[:-1, -1])
    return camera_curve(effort.traces.time_s, surface.moved_mm @ weights[:count]), weights[count:]


def _corrections(effort: Effort, curve: Curve) -> np.ndarray:
    """Two ways in which the trunk departs from the air, each in proportion to this breath.

    Below the resting level the abdomen folds in. Early in a blow, the trunk runs ahead of the air as it squeezes it.
    """
    keypoints = effort.keypoints
    size_l = keypoints.capacity(curve)
    if size_l <= 0:
        raise Refusal("The trunk does not move as it did at calibration. Check that this is the same patient.")
    share = (curve.exhaled_l - curve.exhaled_l[keypoints.full]) / size_l
    quiet = share[keypoints.quiet[0] : keypoints.quiet[-1]] if keypoints.quiet else [0.6]
    resting = min(float(np.median(quiet)) + 0.1, 0.9)
    shapes = np.zeros((len(share), _CORRECTIONS))
    shapes[:, 0] = 0.3 * (share - resting).clip(0) / (1 - resting)
    if effort.test == "fvc":
        out = share[blow := slice(keypoints.full, keypoints.empty + 1)].clip(0, 1)
        shapes[blow, 1] = np.tanh(out / 0.2) * (1 - out)
    return size_l * shapes


def _equations(pair: Pair, signals: np.ndarray, curve: Curve) -> np.ndarray:
    """Weighted rows of the signals, the corrections, and last the litres that they should add up to."""
    effort, reference, keypoints = pair.effort, pair.reference, pair.effort.keypoints
    moved_mm = effort.surface.only(signals).moved_mm
    shown = np.isfinite(moved_mm[:, 0])
    time_s = effort.traces.time_s[shown]
    corrections = [np.interp(time_s, curve.time_s, shape) for shape in _corrections(effort, curve).T]
    table = np.c_[moved_mm[shown], np.transpose(corrections)]

    def near(at_s: float) -> np.ndarray:
        return table[np.argsort(np.abs(time_s - at_s))[:5]].mean(axis=0)

    full_s, empty_s = curve.time_s[[keypoints.full, keypoints.empty]]
    full = near(full_s - 0.07)  # wholly before a blast
    capacity = np.r_[near(empty_s) - full, reference.capacity_l]
    onset_s = time_at_share(curve, (keypoints.first, keypoints.last), _ONSET)
    if (spirometer := reference.curve) is None or (delay_s := pair.delay_s) is None:
        typed = [np.sqrt(_CAPACITY_WEIGHT) * capacity]
        if ratio := reference.measures.get("fev1_fvc"):
            first_second = np.r_[near(onset_s + 0.93) - full, ratio * reference.capacity_l]
            typed.append(np.sqrt(_TYPED_FEV1_WEIGHT) * (first_second - ratio * capacity))
        return np.array(typed) * (np.arange(len(capacity)) != len(signals))  # only a curve can show the folding in

    if effort.test == "fvc":
        first, last = np.searchsorted(spirometer.time_s, [reference.keypoints_s[name] for name in ("full", "empty")])
        delay_s = time_at_share(spirometer, (first, last), _ONSET) - onset_s
    both = (time_s + delay_s >= spirometer.time_s[0]) & (time_s + delay_s <= spirometer.time_s[-1])
    time_s, table = time_s[both], np.c_[table, spirometer.at(time_s + delay_s)][both]
    # The spirometer's zero and drift teach nothing. Nor does a small error in the delay, which looks like the flow.
    ignored = np.c_[np.ones(len(time_s)), time_s, np.interp(time_s + delay_s, spirometer.time_s, spirometer.flow_l_s)]
    table -= ignored @ (np.linalg.pinv(ignored) @ table)
    # Quiet breaths are small, but the freest of posture: their mean counts as much as the whole curve.
    turns = [table[np.abs(time_s - curve.time_s[turn]) < 0.3] for turn in keypoints.quiet]
    breaths = [end.mean(axis=0) - start.mean(axis=0) for start, end in pairwise(turns) if len(start) and len(end)]
    rows = [np.sqrt(_CAPACITY_WEIGHT) * capacity]
    if len(breaths) > 2:
        rows.append(np.mean([breath * np.sign(breath[-1]) for breath in breaths], axis=0))
    return np.r_[rows, table / np.sqrt(max(len(table), 1))]
