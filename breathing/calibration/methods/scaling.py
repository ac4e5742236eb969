"""The thesis's methods: scale one signal by factors learned from the pairs (Soleimani 2018, 4.2, 4.3, 6.2 and 7.2)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any

import numpy as np

from breathing.calibration.effort import Effort
from breathing.calibration.methods.trust import Trust, Volume
from breathing.calibration.pairing import Pair
from breathing.calibration.resampling import camera_curve
from breathing.errors import Refusal
from breathing.spirometry import Curve, Test
from breathing.spirometry.keypoints import Keypoints, find_keypoints
from breathing.traces import Traces


@dataclass(frozen=True)
class _Factors:
    test: Test
    effort_size: float  # F_me, in the channel's unit
    effort_factor: float  # ξ_me, litres for one unit
    effort_offset_l: float  # ψ_me
    quiet_size: float | None  # F_tv
    quiet_factor: float | None  # ξ_tv


def _mean_of(factors: Sequence[_Factors]) -> _Factors:
    quiet = [one for one in factors if one.quiet_factor]
    return _Factors(
        factors[0].test,
        fmean(one.effort_size for one in factors),
        fmean(one.effort_factor for one in factors),
        fmean(one.effort_offset_l for one in quiet or factors),
        None,
        fmean(one.quiet_factor or 0 for one in quiet) if quiet else None,
    )


@dataclass(frozen=True)
class Scaling:
    signal: Callable[[Traces], np.ndarray]  # one value for each frame, rising on exhalation
    unit: str
    cameras: int = 1
    averaged: bool = False  # whether a new trial takes the pairs' mean factors, or those of the most similar

    @property
    def trust(self) -> Mapping[int, Trust]:
        return {
            self.cameras: Trust(volume_scale=2.0, flow_scale=2.5, lean_share=0.025, gap_share=0.5, most_doubt=0.175)
        }

    def learn(self, pairs: Sequence[Pair]) -> dict[str, Any]:
        factors = [self._factors(pair) for pair in pairs]
        return {"pairs": [asdict(one) for one in ([_mean_of(factors)] if self.averaged else factors)]}

    def factors(self, pair: Pair) -> dict[str, str]:
        try:
            factors = self._factors(pair)
        except Refusal:
            return {}
        named = {"Main effort": factors.effort_factor, "Quiet breathing": factors.quiet_factor}
        return {name: f"{value:.3g} L/{self.unit}" if value else "–" for name, value in named.items()}

    def volume_curve(self, model: dict[str, Any], effort: Effort) -> Volume:
        """Equations 4.23 to 4.25. Pairs of the same test come first, as people move differently in a blast."""
        curve, keypoints = self._curve(effort)
        learned = [_Factors(**values) for values in model["pairs"]]
        size, quiet_size = keypoints.capacity(curve), keypoints.tidal_size(curve)
        main = min(learned, key=lambda pair: (pair.test != effort.test, abs(pair.effort_size - size)))
        with_quiet = [pair for pair in learned if pair.quiet_factor]
        if quiet_size is None or not with_quiet:
            return Volume(curve.scaled(main.effort_factor), keypoints)
        quiet = min(with_quiet, key=lambda pair: (pair.test != "svc", abs((pair.quiet_size or 0) - quiet_size)))
        level = curve.exhaled_l - curve.exhaled_l[keypoints.quiet[0] : keypoints.quiet[-1] + 1].mean()
        # One scale hands over to the other along the breath that leads into the main effort, leaving no step.
        start, end = keypoints.quiet[-1], keypoints.first
        travelled = np.cumsum(np.abs(np.diff(level[start : end + 1])))
        share = np.r_[np.zeros(start + 1), travelled / travelled[-1], np.ones(len(level) - end - 1)]
        litres = (1 - share) * (quiet.quiet_factor or 0) * level + share * (
            main.effort_factor * level + main.effort_offset_l
        )
        return Volume(Curve.from_volume(curve.time_s, litres), keypoints)

    def _curve(self, effort: Effort) -> tuple[Curve, Keypoints]:
        """As in the thesis, the keypoints come from the chest as the camera sees it, leaning and all."""
        curve = camera_curve(effort.traces.time_s, self.signal(effort.traces))
        try:
            return curve, find_keypoints(curve, effort.test)
        except Refusal as refusal:
            raise Refusal.of("moved_too_much") from refusal

    def _factors(self, pair: Pair) -> _Factors:
        return pair.remembered(self, lambda: self._fit(pair))

    def _fit(self, pair: Pair) -> _Factors:
        curve, keypoints = self._curve(pair.effort)
        size = keypoints.capacity(curve)
        factor = pair.reference.capacity_l / size  # equation 4.20, at keypoints A and B
        quiet = pair.quiet_breathing(curve)
        if quiet is None:
            return _Factors(pair.effort.test, size, factor, 0.0, None, None)
        samples, quiet_factor = quiet.samples, quiet.factor
        # The spirometer's curve is zero at full inspiration.
        full_l = -pair.reference_l()[samples].mean()
        offset_l = float(full_l - factor * (curve.exhaled_l[keypoints.full] - curve.exhaled_l[samples].mean()))
        return _Factors(
            pair.effort.test,
            size,
            factor,
            offset_l,
            keypoints.tidal_size(curve),
            quiet_factor if quiet_factor > 0 else None,
        )
