"""The prior covariance of all that moves the patches and no air. The weights are chosen to respond least to it."""

from collections.abc import Collection

import numpy as np

from breathing.calibration.effort import Effort
from breathing.calibration.surface import Surface
from breathing.fitted import FITTED
from breathing.spirometry.curve import low_pass

SHIFTS = ("shift as seen", "uneven breath as seen")  # the parts by which area stands in for the pairs
_USUAL_LEAN_MM, _USUAL_BREATH_MM, _RIB_SHIFT_MM = 10.0, 20.0, 3.0
_CLOTH_REACH_M, _UNEVEN_REACH_M, _RIBS_REACH_M = 0.05, 0.09, 0.2
_LIKELY_MM = {
    "leaning": 10, "perspective": 3, "hinging low": 2, "hinging high": 2, "bending": 3, "rounding": 2, "sliding": 1.5,
    "hunching": 2, "nodding": 6, "shrugging": 4, "straightening": 1.5, "rising": 1, "arms": 1.5, "elbows": 3,
}  # fmt: skip


def summed_mm2(parts: dict[str, np.ndarray], cameras: int, without: Collection[str] = ()) -> np.ndarray:
    sizes = FITTED["prior"]
    total = np.sum([sizes[name] ** 2 * part for name, part in parts.items() if name not in without], axis=0)
    return total * (sizes["two cameras"] ** 2 if cameras == 2 else 1)


def quick_mm2(parts: dict[str, np.ndarray], surface: Surface) -> np.ndarray:
    """What more disturbs the quick changes: noise, and rippling cloth."""
    sizes, ripple = FITTED["ripple"], surface.alike(_CLOTH_REACH_M) + 0.5 * np.eye(len(surface.signals))
    return sizes["cloth"] ** 2 * ripple + sizes["noise"] ** 2 * parts["noise"]


def prior_parts(effort: Effort, surface: Surface, pairs_mm: np.ndarray) -> dict[str, np.ndarray]:
    """Each source of error, as a covariance of unit size.

    `surface` holds some of the effort's signals, and `pairs_mm` is their move in the pairs' full breaths.
    """
    time_s, keypoints = effort.traces.time_s, effort.keypoints
    breath_mm = surface.change_mm(time_s, *effort.chest_mm.time_s[[keypoints.full, keypoints.empty]])
    size = (keypoints.capacity(effort.chest_mm) / _USUAL_BREATH_MM) ** 2
    parts = {
        "cloth": np.outer(*[breath_mm * surface.on_front] * 2) * surface.alike(_CLOTH_REACH_M) / _USUAL_BREATH_MM**2,
        "patch": np.diag(1.0 * ~surface.on_arms),
        "arm": np.diag(1.0 * surface.on_arms),
        "noise": surface.noise_covariance(time_s),
        "ribs against abdomen": size * surface.redistribution(_RIBS_REACH_M),
        "uneven breath": size * surface.redistribution(_UNEVEN_REACH_M),
    }
    # Each movement is allowed for in every trial, more as the shoulders travel, and more as this trial shows it.
    movements = surface.movements()
    patterns = np.array([_LIKELY_MM[name] * pattern for name, pattern in movements.items()])
    shifts = _RIB_SHIFT_MM**2 * (parts["ribs against abdomen"] + parts["uneven breath"])
    everything = 30 * np.outer(pairs_mm, pairs_mm) + shifts + patterns.T @ patterns
    precision = np.linalg.inv(everything + 2 * surface.cloth_covariance() + parts["noise"] / 10)
    shift_mm = shifts @ precision @ breath_mm
    parts["shift as seen"] = np.outer(shift_mm, shift_mm)
    parts["uneven breath as seen"] = np.mean(shift_mm**2) / size * parts["uneven breath"]
    amounts = surface.moved_mm[np.isfinite(surface.moved_mm[:, 0])] @ (precision @ patterns.T).astype(np.float32)
    seen = np.ptp(low_pass(amounts, float(np.median(np.diff(time_s))), 0.5), axis=0)
    for (name, pattern), amount in zip(movements.items(), seen, strict=True):
        parts[name] = np.outer(pattern, pattern)
        parts[f"{name} with the lean"] = (effort.lean_mm / _USUAL_LEAN_MM) ** 2 * parts[name]
        parts[f"{name} as seen"] = amount**2 * parts[name]
    return parts
