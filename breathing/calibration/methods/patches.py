"""Weigh the torso's patches so that their sum follows the air and not the posture (Soleimani 2018, section 8.4).

The model keeps the sums of a least-squares problem and not its answer, because the weights depend on the new trial:
on which patches it shows, and on how the patient moves in it.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from statistics import fmean
from typing import Any, ClassVar

import numpy as np

from breathing.calibration.effort import Effort
from breathing.calibration.methods.corrections import CORRECTIONS, corrections_l
from breathing.calibration.methods.doubts import doubts_mm2
from breathing.calibration.methods.equations import products_of
from breathing.calibration.methods.peak_flow import peak_gain, with_peak_scaled
from breathing.calibration.methods.trust import Trust
from breathing.calibration.pairing import Pair
from breathing.calibration.resampling import camera_curve
from breathing.calibration.surface import TOO_LITTLE, Surface, walls
from breathing.errors import Refusal
from breathing.spirometry import Curve
from breathing.spirometry.curve import low_pass
from breathing.spirometry.keypoints import Keypoints, find_keypoints

_LEAST_SHARED = 0.6  # of the calibration's patches on each wall, which a new trial must show
_CORRECTION_PENALTIES = (0.2, 0.001)
_CAUTIONS = np.array([0.1, 0.3, 1.0, 3.0])  # how heavily the doubts may count against the pairs
_USUAL_CAUTION = {1: 1.5, 2: 0.15}  # by cameras
_RIPPLE_MM, _RIPPLE_REACH_M, _RIPPLE_HZ = 2.5, 0.06, 1.0
_MOST_ASTRAY_MM, _ARM_M = 7.0, 0.25


class Patches:
    trust: ClassVar[Mapping[int, Trust]] = {
        1: Trust(volume_scale=1.0, flow_scale=1.0, lean_share=0.022, gap_share=0.1, most_doubt=0.1),
        2: Trust(volume_scale=0.65, flow_scale=0.8, lean_share=0.01, gap_share=0.04, most_doubt=0.1),
    }

    def learn(self, pairs: Sequence[Pair]) -> dict[str, Any]:
        signals = np.array(sorted(set.intersection(*(set(pair.effort.surface.signals.tolist()) for pair in pairs))))
        if len(signals) < _LEAST_SHARED * min(len(pair.effort.surface.signals) for pair in pairs):
            raise Refusal("The paired recordings show different parts of the trunk. Seat the patient alike in each.")
        products = [
            _only(pair.remembered(self, partial(products_of, pair)), pair.effort.surface.signals, signals)
            for pair in pairs
        ]
        model = {
            "signals": signals.tolist(),
            "products": np.sum(products, axis=0).tolist(),
            "caution": _caution(pairs, products, signals),
            "capacity_l": fmean(pair.reference.capacity_l for pair in pairs),
            "lean_mm": max(pair.effort.lean_mm for pair in pairs),
            "gains": {},
        }
        # Noise and sway add to a curve's extremes, most on a blow's long plateau. A factor for each test undoes it.
        ratios: dict[str, list[float]] = {"fvc": [], "svc": []}
        peaks = []
        for pair in pairs:
            curve, keypoints = self.volume_curve(model, pair.effort)
            ratios[pair.effort.test].append(ratio := pair.reference.capacity_l / keypoints.capacity(curve))
            if pef := pair.reference.measures.get("pef"):
                peaks.append(pef / (ratio * curve.part(keypoints.full, keypoints.empty).flow_l_s.max()))
        overall = fmean(ratios["fvc"] + ratios["svc"])
        gains = {test: fmean([*own, overall]) for test, own in ratios.items()}
        return model | {"gains": gains, "peak_gain": peak_gain(peaks)}

    def factors(self, pair: Pair) -> dict[str, str]:
        """For each mm of the trunk's mean swelling. The weights themselves are too many to read."""
        quiet = f"{pair.quiet.factor:.3g} L/mm" if pair.quiet else "–"
        return {"Main effort": f"{1 / pair.mm_per_litre:.3g} L/mm", "Quiet breathing": quiet}

    def volume_curve(self, model: dict[str, Any], effort: Effort) -> tuple[Curve, Keypoints]:
        signals, products = np.array(model["signals"]), np.array(model["products"])
        surface = effort.surface.only(signals)
        if any(
            (shown.sum() < _LEAST_SHARED * known.sum())
            for shown, known in zip(walls(surface.signals), walls(signals), strict=True)
        ):
            raise Refusal(TOO_LITTLE)
        step_s = float(np.median(np.diff(effort.traces.time_s)))
        if _arms_astray_mm(surface, _only(products, signals, surface.signals), step_s) > _MOST_ASTRAY_MM:
            surface = surface.only(surface.signals[~surface.on_arms])
        products, count = _only(products, signals, surface.signals), len(surface.signals)
        doubts = model["caution"] * doubts_mm2(effort, surface, model["lean_mm"])
        weights = _weights(products, doubts)
        # Cloth ripples faster than the spine bends, so quick changes are read with smoother weights.
        smooth = _weights(products, doubts + _RIPPLE_MM**2 * (surface.alike(_RIPPLE_REACH_M) + 0.5 * np.eye(count)))
        slow_l, quick_l = (surface.moved_mm @ one[:count].astype(np.float32) for one in (weights, smooth))
        curve = _blended(effort.traces.time_s, slow_l, quick_l, step_s)
        shapes = corrections_l(curve, effort.keypoints, effort.test, model["capacity_l"])
        litres = model["gains"].get(effort.test, 1.0) * (curve.exhaled_l + shapes @ weights[count:])
        curve = Curve.from_volume(curve.time_s, litres)
        if effort.test == "fvc" and (gain := model.get("peak_gain", 1)) > 1:
            curve = with_peak_scaled(curve, find_keypoints(curve, "fvc"), gain)
        return curve, find_keypoints(curve, effort.test)


def _only(products: np.ndarray, signals: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    kept = np.r_[np.isin(signals, wanted), np.ones(CORRECTIONS + 1, bool)]
    return products[np.ix_(kept, kept)]


def _weights(products: np.ndarray, doubts: np.ndarray) -> np.ndarray:
    """Litres for each mm of each signal, and then the amount of each correction."""
    penalty = np.diag(np.r_[np.zeros(len(doubts)), _CORRECTION_PENALTIES])
    penalty[: len(doubts), : len(doubts)] = doubts
    weights = np.linalg.solve(products[:-1, :-1] + penalty, products[:-1, -1])
    # A penalty shrinks the fit, and by more in a restless trial, so the pairs' scale is given back.
    return weights * (weights @ products[:-1, -1]) / (weights @ products[:-1, :-1] @ weights)


def _caution(pairs: Sequence[Pair], products: list[np.ndarray], signals: np.ndarray) -> float:
    """Between the usual caution and that under which the pairs best foretell each other's curves."""
    usual = _USUAL_CAUTION[pairs[0].effort.cameras]
    if sum(pair.reference.curve is not None for pair in pairs) < 3:
        return usual
    errors, total = np.zeros(len(_CAUTIONS)), np.sum(products, axis=0)
    for pair, own in zip(pairs, products, strict=True):
        doubts, others = doubts_mm2(pair.effort, pair.effort.surface.only(signals), np.inf), total - own
        for index, caution in enumerate(usual * _CAUTIONS):
            weights = _weights(others, caution * doubts)
            errors[index] += np.r_[weights, -1] @ own @ np.r_[weights, -1]
    belief = (errors.min() / errors) ** 4
    return usual * float(np.exp(np.average(np.log(_CAUTIONS), weights=belief)))


def _arms_astray_mm(surface: Surface, products: np.ndarray, step_s: float) -> float:
    """How far the arms swing beyond what the trunk's movement gave them in the pairs."""
    arms, trunk = np.flatnonzero(surface.on_arms), np.flatnonzero(~surface.on_arms)
    if len(arms) < 2:
        return 0.0
    swing = np.zeros(len(surface.signals))
    swing[arms] = _ARM_M * np.linalg.pinv(np.c_[surface.below_m[arms], np.ones(len(arms))])[0]
    swing[trunk] = -np.linalg.solve(
        products[np.ix_(trunk, trunk)] + 0.3 * np.eye(len(trunk)), products[np.ix_(trunk, arms)] @ swing[arms]
    )
    astray_mm = surface.moved_mm @ swing.astype(np.float32)
    return float(np.ptp(low_pass(astray_mm[np.isfinite(astray_mm)], step_s, 2)))


def _blended(time_s: np.ndarray, slow_l: np.ndarray, quick_l: np.ndarray, step_s: float) -> Curve:
    """The slow changes of one sum of the patches, and the quick changes of another."""
    shown = np.isfinite(slow_l)
    quick_l = quick_l * np.polyfit(quick_l[shown], slow_l[shown], 1)[0]
    gap_l = np.interp(time_s, time_s[shown], (slow_l - quick_l)[shown])
    return camera_curve(time_s, quick_l + low_pass(gap_l, step_s, _RIPPLE_HZ))
