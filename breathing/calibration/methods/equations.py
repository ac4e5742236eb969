"""What one pair asks of the patches' weights, as a least-squares problem."""

from itertools import pairwise

import numpy as np

from breathing.calibration.methods.corrections import CORRECTIONS, blast_s, corrections_l
from breathing.calibration.pairing import Pair
from breathing.fitted import FITTED
from breathing.spirometry import Curve
from breathing.spirometry.curve import low_pass

_TYPED_WEIGHT, _TYPED_FEV1_WEIGHT = 0.3, 0.05  # against the mean square error of a curve
_CURVE_HZ = 1.5
_PATTERNS, _MOST_SHIFT_S = 6, 0.15


def products_of(equations: dict[str, np.ndarray]) -> np.ndarray:
    """The sums of products of the columns, with each kind of row at its weight."""
    sizes = FITTED["equations"] | {"curve": 1.0, "typed": 1.0}
    return np.sum([sizes[kind] ** 2 * rows.T @ rows for kind, rows in equations.items()], axis=0)


def table_of(pair: Pair) -> tuple[np.ndarray, np.ndarray]:
    """The times at which the trunk shows, and a row of the signals and the corrections for each."""
    effort = pair.effort
    curve, shown = effort.chest_mm.scaled(1 / pair.mm_per_litre), np.isfinite(effort.surface.moved_mm[:, 0])
    time_s = effort.traces.time_s[shown]
    shapes = corrections_l(curve, effort.keypoints, effort.test, pair.reference.capacity_l)
    columns = (np.interp(time_s, curve.time_s, shape) for shape in shapes.T)
    return time_s, np.column_stack([effort.surface.moved_mm[shown], *columns])


def equations_of(pair: Pair) -> dict[str, np.ndarray]:
    """Rows of the signals, the corrections, and last the litres that they should add up to, by kind."""
    effort, reference, keypoints, curve = pair.effort, pair.reference, pair.effort.keypoints, pair.effort.chest_mm
    time_s, table = table_of(pair)
    moved_mm = table[:, :-CORRECTIONS]

    def near(at_s: float) -> np.ndarray:
        return table[np.abs(time_s - at_s) <= np.abs(time_s - at_s).min() + 0.11].mean(axis=0)

    full = near(curve.time_s[keypoints.full] - 0.1)  # wholly before a blast
    capacity = np.r_[near(curve.time_s[keypoints.empty]) - full, reference.capacity_l]
    start_s = blast_s(curve, keypoints) if effort.test == "fvc" else -np.inf
    if (spirometer := reference.curve) is None or pair.delay_s is None:
        rows = [np.sqrt(_TYPED_WEIGHT) * capacity]
        if ratio := reference.measures.get("fev1_fvc"):
            first_second = np.r_[near(start_s + 1) - full, ratio * reference.capacity_l]
            rows.append(np.sqrt(_TYPED_FEV1_WEIGHT) * (first_second - ratio * capacity))
        # Only a curve shows the corrections. Left free here, they would stand in for the patches and bend the blow.
        plain = np.r_[np.ones(moved_mm.shape[1]), np.zeros(CORRECTIONS), 1]
        return {"capacity": capacity[None] * plain, "typed": np.array(rows) * plain}

    calm = (time_s < start_s - 0.3) | (time_s > start_s + 1.2)
    at_s = time_s + exact_delay_s(time_s[calm], moved_mm[calm], spirometer, pair.delay_s)
    both = (at_s >= spirometer.time_s[0]) & (at_s <= spirometer.time_s[-1])
    time_s, table = time_s[both], np.c_[table, spirometer.at(at_s)][both]
    # The spirometer's zero and drift teach nothing. Nor does a small error in the delay, which looks like the flow.
    ignored = np.c_[np.ones(len(time_s)), time_s, np.interp(at_s[both], spirometer.time_s, spirometer.flow_l_s)]
    table -= ignored @ (np.linalg.pinv(ignored) @ table)
    equations = {"capacity": capacity[None]}
    # Quiet breaths are small, but the freest of posture.
    turns = [table[np.abs(time_s - curve.time_s[turn]) < 0.3] for turn in keypoints.quiet]
    breaths = [end.mean(axis=0) - start.mean(axis=0) for start, end in pairwise(turns) if len(start) and len(end)]
    if len(breaths) > 2:
        equations["quiet"] = np.mean([breath * np.sign(breath[-1]) for breath in breaths], axis=0)[None]
    # The blast is brief, but holds the flows, and the jolt that must not pass for them.
    blast = np.flatnonzero(np.abs(time_s - start_s - 0.1) < 0.3)
    steps = table[np.searchsorted(time_s, time_s[blast] + 0.09).clip(0, len(table) - 1)] - table[blast]
    # Noise and rippling cloth hardly reach a volume, so they must not sway the weights as they would frame by frame.
    slow = low_pass(table, float(np.median(np.diff(effort.traces.time_s))), _CURVE_HZ)
    return equations | {"blast": steps / np.sqrt(max(len(steps), 1)), "curve": slow / np.sqrt(max(len(slow), 1))}


def exact_delay_s(time_s: np.ndarray, moved_mm: np.ndarray, spirometer: Curve, rough_s: float) -> float:
    """The delay at which the trunk's main patterns of movement best add up to the spirometer's curve."""
    both = (time_s + rough_s > spirometer.time_s[0] + 0.2) & (time_s + rough_s < spirometer.time_s[-1] - 0.2)
    time_s, moved_mm = time_s[both], moved_mm[both]
    if len(time_s) < 10 * _PATTERNS or np.ptp(spirometer.at(time_s + rough_s)) < 0.7 * np.ptp(spirometer.exhaled_l):
        return rough_s
    patterns = np.linalg.svd(moved_mm - moved_mm.mean(axis=0), full_matrices=False)[0][:, :_PATTERNS]
    delay_s = rough_s
    for _ in range(3):
        flow_l_s = np.interp(time_s + delay_s, spirometer.time_s, spirometer.flow_l_s)
        columns = np.c_[flow_l_s, patterns, np.ones(len(time_s)), time_s]
        delay_s -= float(np.linalg.lstsq(columns, spirometer.at(time_s + delay_s))[0][0])
    return delay_s if abs(delay_s - rough_s) < _MOST_SHIFT_S else rough_s
