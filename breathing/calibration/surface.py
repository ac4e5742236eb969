"""The torso's patches, ready to weigh, and what is known beforehand of how breath and posture move them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from breathing.errors import Refusal
from breathing.spirometry.curve import low_pass
from breathing.traces import Traces
from breathing.traces.patch_grid import COLUMNS, PATCH_M, ROWS

TOO_LITTLE = (
    "Too little of the trunk stayed in view to tell breathing from leaning. Keep hands and tubing away from it, "
    "show it from the shoulders to the waist, and record again."
)
BANDS = COLUMNS // 2
# Signals are numbered: the front's patches, the rise of the shoulders, the rows of the arms, and the back's patches.
RISE = ROWS * BANDS
_ARMS = RISE + 1
_BACK = RISE + 2 * BANDS
_LEAST_SEEN = 0.9  # of the frames, for a patch to be used
_FEWEST_ROWS = 4
_BREATH_MM, _UNEVEN_MM, _UNEVEN_REACH_M = 20.0, 5.0, 0.3
_BACK_BREATH_MM = 3.0
_NOISE_MM, _CLOTH_MM, _CLOTH_REACH_M = 0.75, 1.0, 0.06
_USUAL_LEAN_MM = 8.0
_USUAL_MM = {
    "leaning": 10, "perspective": 10, "hinging low": 1.5, "hinging high": 1.5, "bending": 1.5, "sliding": 1,
    "hunching": 1, "nodding": 6, "shrugging": 2, "straightening": 0.7, "rising": 0.7,
}  # fmt: skip
_COVERED_MM = 25.0  # a patch that strays this far from its row is behind a chin or a hand


def walls(signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of them are patches of the front, and which of the back."""
    return signals < RISE, signals >= _BACK


@dataclass(frozen=True)
class Surface:
    """Left and right are averaged, which cancels turning. Every array has one column for each of `signals`.

    Moves and slopes are along the front camera's axis, for the back too.
    """

    signals: np.ndarray  # for a patch of the front, row * BANDS + band from the midline
    moved_mm: np.ndarray  # one row for each frame; NaN where the torso was hidden
    below_m: np.ndarray
    slope_down: np.ndarray
    obliquity: np.ndarray

    def only(self, signals: np.ndarray) -> Self:
        kept = np.isin(self.signals, signals)
        return type(self)(*(values[..., kept] for values in vars(self).values()))

    def joined(self, other: Self) -> Self:
        return type(self)(*(np.hstack(both) for both in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def on_front(self) -> np.ndarray:
        return walls(self.signals)[0]

    @property
    def on_arms(self) -> np.ndarray:
        return (self.signals >= _ARMS) & (self.signals < _BACK)

    @property
    def on_back(self) -> np.ndarray:
        return walls(self.signals)[1]

    @property
    def even_weights(self) -> np.ndarray:
        """The mean over the front, which is in proportion to the volume while the posture holds."""
        return self.on_front / self.on_front.sum()

    @property
    def _across_m(self) -> np.ndarray:
        return (np.where(self.on_arms, BANDS - 1, self.signals % BANDS) + 0.5) * PATCH_M

    def alike(self, reach_m: float) -> np.ndarray:
        """The correlation of something smooth over each wall."""
        apart_m2 = sum(np.subtract.outer(along_m, along_m) ** 2 for along_m in (self.below_m, self._across_m))
        same_wall = np.outer(self.on_front, self.on_front) | np.outer(self.on_back, self.on_back)
        return np.exp(-apart_m2 / (2 * reach_m**2)) * same_wall

    def breath_covariance(self) -> np.ndarray:
        """In mm², of full breaths: ribs and abdomen swell in any proportion, the shoulders and the hips hardly."""
        swell = np.interp(self.below_m, [-0.02, 0.02, 0.14, 0.38, 0.52], [0.05, 0.2, 1, 1, 0.2])
        front, back = swell * self.on_front, swell * self.on_back
        uneven = _UNEVEN_MM**2 * np.outer(front, front) + _BACK_BREATH_MM**2 * np.outer(back, back)
        return _BREATH_MM**2 * np.outer(front, front) + uneven * self.alike(_UNEVEN_REACH_M)

    def movements(self) -> dict[str, np.ndarray]:
        """The ways of moving that move no air, each by about a millimetre."""
        trunk, arms, rise = 1.0 * (self.on_front | self.on_back), 1.0 * self.on_arms, 1.0 * (self.signals == RISE)

        def above(hinge_m: float) -> np.ndarray:
            return (trunk + arms) * (1 - self.below_m / hinge_m).clip(0)

        outer = (self._across_m / 0.16) ** 2
        # An arm hangs from its shoulder and rests on the lap, so it stays straight where the spine curves.
        return {
            "leaning": above(0.55),
            "perspective": above(0.55) * (self.obliquity - 1),
            "hinging low": above(0.45),
            "hinging high": np.where(arms, above(0.55), above(0.35)),
            "bending": np.where(arms, above(0.55), above(0.5) ** 2),
            "rounding": trunk * above(0.3),
            "sliding": trunk + arms,
            "hunching": trunk * above(0.2) * outer + arms,
            "nodding": above(0.06) * (self._across_m < 2 * PATCH_M),
            "shrugging": rise + self.slope_down * (trunk * above(0.3) * np.minimum(0.3 + outer, 1) + arms),
            "straightening": rise + self.slope_down * above(0.5),
            "rising": rise,
            "arms": arms,
            "elbows": arms * self.below_m / 0.3,
        }

    def movement_covariance(self, sizes_mm: Mapping[str, float]) -> np.ndarray:
        movements = self.movements()
        moved_mm = np.array([size_mm * movements[name] for name, size_mm in sizes_mm.items()])
        return moved_mm.T @ moved_mm

    def posture_covariance(self, lean_mm: float) -> np.ndarray:
        """In mm², of all that moves the patches and no air, in a trial whose shoulders travel about `lean_mm`."""
        cloth = _NOISE_MM**2 * np.eye(len(self.signals)) + _CLOTH_MM**2 * self.alike(_CLOTH_REACH_M)
        return (0.25 + (lean_mm / _USUAL_LEAN_MM) ** 2) * self.movement_covariance(_USUAL_MM) + cloth

    def swelling_mm(self) -> np.ndarray:
        """The best estimate of the front's mean swelling, from the trunk alone, for a patient of whom nothing is known.

        Its weights ignore how much this trial moves, so that a millimetre means the same in all of a patient's trials.
        """
        trunk = self.only(self.signals[~self.on_arms])
        breath = trunk.breath_covariance()
        weights = np.zeros(len(self.signals))
        posture = trunk.posture_covariance(_USUAL_LEAN_MM)
        weights[~self.on_arms] = np.linalg.solve(breath + posture, breath @ trunk.even_weights)
        return self.moved_mm @ weights

    def shoulders_mm(self) -> np.ndarray:
        """The move of the top row below the neck, which is nearly all posture."""
        rows = self.signals // BANDS
        top = rows == rows[rows > 0][0]
        return self.moved_mm[:, top].mean(axis=1)


def surface_of(traces: Traces) -> Surface:
    """The front wall, the shoulders' rise and the arms."""
    shown = np.isfinite(traces.channels["chest_mean_mm"])
    layout, arms_mm = traces.arm_layout, traces.channels["arms_mm"][shown]
    both_mm = gaps_filled((arms_mm * layout.obliquity).mean(axis=2))
    about = np.mean([layout.below_m, layout.slope_down, layout.obliquity], axis=-1)
    return _wall(traces, traces.layout.obliquity, shown).joined(_known(both_mm, about, shown, _ARMS))


def back_surface_of(traces: Traces) -> Surface:
    """The back wall, as it moves along the front camera's axis."""
    assert traces.back
    assert traces.rig
    layout, (axis_x, axis_y, axis_z) = traces.back.layout, traces.rig.rotation[2]
    facing = np.abs(axis_z - layout.obliquity * (layout.slope_across * axis_x + layout.slope_down * axis_y)).clip(0.5)
    wall = _wall(traces.back, layout.obliquity / facing, np.isfinite(traces.back.channels["chest_mean_mm"]))
    wall = wall.only(wall.signals[wall.on_front])
    slope_down = -np.tan(np.arctan(wall.slope_down) - np.arcsin(axis_y))
    return Surface(wall.signals + _BACK, -wall.moved_mm, wall.below_m, slope_down, wall.obliquity)


def _wall(traces: Traces, obliquity: np.ndarray, shown: np.ndarray) -> Surface:
    layout, count = traces.layout, int(shown.sum())
    patches_mm = traces.channels["patches_mm"][shown]  # a copy, changed in place: a long recording's is large
    patches_mm *= obliquity
    patches_mm[np.abs(patches_mm - _row_means(patches_mm).astype(np.float32)) > _COVERED_MM] = np.nan
    raw = np.c_[patches_mm.reshape(count, -1), traces.channels["shoulder_rise_mm"][shown]]
    del patches_mm
    raw = gaps_filled(raw)
    patches_mm = raw[:, :-1].reshape(count, ROWS, COLUMNS)
    usable = np.isfinite(patches_mm[0])
    if usable.any(axis=1).sum() < _FEWEST_ROWS or not usable[1:3].any():  # the shoulders are the reference
        raise Refusal(TOO_LITTLE)
    if np.isfinite(raw[0, -1]):
        # A sloping surface that slides up seems to move in depth. The chest rises about half as far as the shoulders.
        rise_mm = low_pass(raw[:, -1], float(np.median(np.diff(traces.time_s))), 1.5)
        sliding = 0.5 * layout.slope_down * (1 - layout.below_m / 0.45).clip(0)
        patches_mm -= rise_mm[:, None, None] * sliding.astype(np.float32)
    _unturn(patches_mm, usable)
    layouts = np.where(usable, [layout.below_m, layout.slope_down, obliquity], np.nan)
    columns = np.c_[_folded(patches_mm, usable).reshape(count, -1), raw[:, -1]]
    about = np.c_[_folded(layouts, usable).reshape(3, -1), [0, 0, 1]]
    del raw, patches_mm
    return _known(columns, about, shown, 0)


def _known(columns: np.ndarray, about: np.ndarray, shown: np.ndarray, first_signal: int) -> Surface:
    kept = np.flatnonzero(np.isfinite(columns[0]))
    moved_mm = np.full((len(shown), len(kept)), np.nan, np.float32)
    moved_mm[shown] = columns[:, kept]
    return Surface(first_signal + kept, moved_mm, *about[:, kept])


def _row_means(patches_mm: np.ndarray) -> np.ndarray:
    """The neck has too few patches to judge itself, so it takes the shoulders' mean."""
    means_mm = np.nansum(patches_mm, axis=2) / np.maximum(np.isfinite(patches_mm).sum(axis=2), 1)
    return means_mm[:, [1, *range(1, ROWS)], None]


def gaps_filled(values: np.ndarray) -> np.ndarray:
    """Fill a column's short gaps from the way it moves with the whole columns. One with long gaps is all NaN."""
    seen = np.isfinite(values)
    share = seen.mean(axis=0)
    filled = np.where(share >= _LEAST_SEEN, values, np.nan)
    kept = np.flatnonzero(share >= _LEAST_SEEN)
    frames = np.arange(len(values))
    for column in kept:
        filled[:, column] = np.interp(frames, frames[seen[:, column]], values[seen[:, column], column])
    if not len(kept):
        return filled
    steadiest = filled[:, kept[share[kept] >= np.median(share[kept])]]
    modes = np.c_[steadiest @ np.linalg.eigh(steadiest.T @ steadiest)[1][:, -4:], np.ones(len(values))]
    for column in kept[share[kept] < 1]:
        known = seen[:, column]
        filled[~known, column] = modes[~known] @ np.linalg.lstsq(modes[known], values[known, column])[0]
    return filled


def _unturn(patches_mm: np.ndarray, usable: np.ndarray) -> None:
    """Take out turning, so that a patch whose mirror image is missing can stand for both."""
    across = np.broadcast_to(np.arange(COLUMNS) - (COLUMNS - 1) / 2, usable.shape)
    turns = np.stack([across, across * np.arange(ROWS)[:, None]], axis=-1)
    paired = usable & usable[:, ::-1]
    amounts = patches_mm[:, paired] @ np.linalg.pinv(turns[paired]).T.astype(patches_mm.dtype)
    patches_mm -= np.tensordot(amounts, turns.astype(patches_mm.dtype), (1, 2))


def _folded(values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Average left and right. A patch missing on both sides is bridged from above and below."""
    sides = usable[:, BANDS:].astype(int) + usable[:, BANDS - 1 :: -1]
    folded = np.nan_to_num(values[..., BANDS:]) + np.nan_to_num(values[..., BANDS - 1 :: -1])
    folded /= np.where(sides, sides, np.nan)
    for row, band in np.argwhere(sides[1:-1] == 0):
        folded[:, row + 1, band] = (folded[:, row, band] + folded[:, row + 2, band]) / 2
    return folded
