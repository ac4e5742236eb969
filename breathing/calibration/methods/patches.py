"""Weigh the torso's patches so that their sum follows the air and not the posture (Soleimani 2018, section 8.4).

The model keeps the sums of a least-squares problem and not its answer, because the weights depend on the new trial:
on which patches it shows, and on how the patient moves in it.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from statistics import fmean
from typing import Any

import numpy as np

from breathing.calibration.effort import Effort
from breathing.calibration.methods.corrections import CORRECTIONS, corrections_l, extra_compression_l, sudden_start_l
from breathing.calibration.methods.equations import equations_of, products_of
from breathing.calibration.methods.peak_flow import peak_gain, with_peak_scaled
from breathing.calibration.methods.prior import SHIFTS, prior_parts, quick_mm2, summed_mm2
from breathing.calibration.methods.trust import Trust, Volume
from breathing.calibration.pairing import Pair
from breathing.calibration.resampling import blended_curve
from breathing.calibration.surface import walls
from breathing.errors import Refusal
from breathing.fitted import FITTED
from breathing.spirometry import Curve
from breathing.spirometry.keypoints import find_keypoints

_LEAST_SHARED = 0.6  # of the calibration's patches on each wall, which a new trial must show


class Patches:
    @property
    def trust(self) -> Mapping[int, Trust]:
        lean, gap = FITTED["doubts"]["lean"], FITTED["doubts"]["gap"]
        return {
            1: Trust(volume_scale=1.0, flow_scale=1.0, lean_share=lean, gap_share=gap, most_doubt=0.1),
            2: Trust(volume_scale=0.65, flow_scale=0.8, lean_share=0.45 * lean, gap_share=0.4 * gap, most_doubt=0.1),
        }

    def learn(self, pairs: Sequence[Pair]) -> dict[str, Any]:
        signals = np.array(sorted(set.intersection(*(set(pair.effort.surface.signals.tolist()) for pair in pairs))))
        if len(signals) < _LEAST_SHARED * min(len(pair.effort.surface.signals) for pair in pairs):
            raise Refusal.of("pairs_show_different_parts")
        equations = [
            {
                kind: rows[:, _columns(pair.effort.surface.signals, signals)]
                for kind, rows in pair.remembered(self, partial(equations_of, pair)).items()
            }
            for pair in pairs
        ]
        model = {
            "signals": signals.tolist(),
            "products": np.sum([products_of(one) for one in equations], axis=0).tolist(),
            "full_breath": np.mean([one["capacity"][0] for one in equations], axis=0).tolist(),
            "capacity_l": fmean(pair.reference.capacity_l for pair in pairs),
            "gains": {},
        }
        # Noise and sway add to a curve's extremes, most on a blow's long plateau. A factor for each test undoes it.
        ratios: dict[str, list[float]] = {"fvc": [], "svc": []}
        peaks, starts = [], []
        for pair in pairs:
            curve, keypoints, *_ = self.volume_curve(model, pair.effort)
            ratios[pair.effort.test].append(ratio := pair.reference.capacity_l / keypoints.capacity(curve))
            if pef := pair.reference.measures.get("pef"):
                peaks.append(pef / (ratio * curve.part(keypoints.full, keypoints.empty).flow_l_s.max()))
            if pair.effort.test == "fvc":
                starts.append(sudden_start_l(curve, keypoints))
        overall = fmean(ratios["fvc"] + ratios["svc"])
        gains = {test: fmean([*own, overall]) for test, own in ratios.items()}
        start_l = np.mean(starts, axis=0).tolist() if starts else None
        return model | {"gains": gains, "peak_gain": peak_gain(peaks), "sudden_start_l": start_l}

    def factors(self, pair: Pair) -> dict[str, str]:
        """For each mm of the trunk's mean swelling. The weights themselves are too many to read."""
        quiet = f"{pair.quiet.factor:.3g} L/mm" if pair.quiet else "–"
        return {"Main effort": f"{1 / pair.mm_per_litre:.3g} L/mm", "Quiet breathing": quiet}

    def volume_curve(self, model: dict[str, Any], effort: Effort) -> Volume:
        signals, time_s = np.array(model["signals"]), effort.traces.time_s
        surface = effort.surface.only(signals)
        if any(
            (shown.sum() < _LEAST_SHARED * known.sum())
            for shown, known in zip(walls(surface.signals), walls(signals), strict=True)
        ):
            raise Refusal.of("too_little_trunk")
        kept, count = _columns(signals, surface.signals), len(surface.signals)
        products = np.array(model["products"])[np.ix_(kept, kept)]
        full_breath = np.array(model.get("full_breath", model["products"][-1]))[kept]  # version 2 did not keep it
        mm_per_litre = full_breath[:count] / full_breath[-1]
        parts = prior_parts(effort, surface, mm_per_litre * model["capacity_l"])
        prior_mm2 = summed_mm2(parts, effort.cameras)
        weights, smooth = (_weights(products, prior_mm2 + more, full_breath) for more in (0, quick_mm2(parts, surface)))
        true_l, quiet_l = (surface.moved_mm @ one[:count].astype(np.float32) for one in (weights, smooth))
        curve = blended_curve(time_s, true_l, quiet_l, FITTED["ripple"]["hz"])
        curve, compression_doubt_l = _at_the_mouth(curve, weights[count:], model, effort)
        keypoints = find_keypoints(curve, effort.test)
        # The pattern of this breath, less that of the pairs. Its leverage is large where they did not fix the weights.
        novel_mm = surface.change_mm(time_s, *curve.time_s[[keypoints.full, keypoints.empty]])
        novel_mm -= mm_per_litre * keypoints.capacity(curve)
        known = products[:count, :count] + summed_mm2(parts, effort.cameras, without=SHIFTS)
        leverage = novel_mm @ np.linalg.solve(known, novel_mm)
        return Volume(curve, keypoints, float(np.sqrt(leverage)), compression_doubt_l)


def _at_the_mouth(trunk: Curve, amounts: np.ndarray, model: dict[str, Any], effort: Effort) -> tuple[Curve, float]:
    """The air's curve from the trunk's, and the standard error that gas compression leaves in it."""
    keypoints, doubt_l = effort.keypoints, 0.0
    shapes = corrections_l(trunk, keypoints, effort.test, model["capacity_l"])
    air_l = model["gains"].get(effort.test, 1.0) * (trunk.exhaled_l + shapes @ amounts)
    trim_l = FITTED["ripple"]["extremes"] * min(effort.noise_share, 0.1) * np.ptp(air_l)  # noise adds to an extreme
    curve = Curve.from_volume(trunk.time_s, air_l.clip(air_l.min() + trim_l, air_l.max() - trim_l))
    if effort.test == "fvc" and (usual_l := model.get("sudden_start_l")):
        extra_l, doubt_l = extra_compression_l(curve, keypoints, shapes[:, -1], usual_l)
        curve = Curve.from_volume(curve.time_s, curve.exhaled_l - extra_l)
    if effort.test == "fvc" and (gain := model.get("peak_gain", 1)) > 1:
        curve = with_peak_scaled(curve, find_keypoints(curve, "fvc"), gain)
    return curve, doubt_l


def _columns(signals: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.r_[np.isin(signals, wanted), np.ones(CORRECTIONS + 1, bool)]


def _weights(products: np.ndarray, prior_mm2: np.ndarray, full_breath: np.ndarray) -> np.ndarray:
    """Litres for each mm of each signal, and then the amount of each correction."""
    penalties = [FITTED["equations"][name] ** 2 for name in ("fold", "compression")]
    penalty = np.diag(np.r_[np.zeros(len(prior_mm2)), penalties])
    penalty[: len(prior_mm2), : len(prior_mm2)] = prior_mm2
    weights = np.linalg.solve(products[:-1, :-1] + penalty, products[:-1, -1])
    # A penalty shrinks the fit, and by more in a restless or noisy trial, so the pairs' scale is given back.
    return weights * full_breath[-1] / (weights @ full_breath[:-1])
