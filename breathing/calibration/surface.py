"""The torso's patches, ready to weigh, and what is known beforehand of how breath and posture move them."""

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
RISE = ROWS * BANDS  # the number of the one signal that is not a patch: the rise of the shoulders
_LEAST_SEEN = 0.9  # of the frames, for a patch to be used
_FEWEST_ROWS = 4
_BREATH_MM, _UNEVEN_MM, _UNEVEN_REACH_M = 20.0, 5.0, 0.3
_NOISE_MM, _CLOTH_MM, _CLOTH_REACH_M = 0.75, 1.0, 0.06
_USUAL_LEAN_MM = 8.0
_COVERED_MM = 25.0  # a patch that strays this far from its row is behind a chin or a hand


@dataclass(frozen=True)
class Surface:
    """Left and right are averaged, which cancels turning. Every array has one column for each of `signals`."""

    signals: np.ndarray  # row * BANDS + band from the midline, or RISE
    moved_mm: np.ndarray  # one row for each frame; NaN where the torso was hidden
    below_m: np.ndarray
    slope_down: np.ndarray
    obliquity: np.ndarray

    def only(self, signals: np.ndarray) -> Self:
        kept = np.isin(self.signals, signals)
        return type(self)(*(values[..., kept] for values in vars(self).values()))

    @property
    def is_patch(self) -> np.ndarray:
        return 1.0 * (self.signals != RISE)

    @property
    def even_weights(self) -> np.ndarray:
        """The mean over the patches, which is in proportion to the volume while the posture holds."""
        return self.is_patch / self.is_patch.sum()

    @property
    def _across_m(self) -> np.ndarray:
        return (self.signals % BANDS + 0.5) * PATCH_M

    def _alike(self, reach_m: float) -> np.ndarray:
        apart_m2 = sum(np.subtract.outer(along_m, along_m) ** 2 for along_m in (self.below_m, self._across_m))
        return np.exp(-apart_m2 / (2 * reach_m**2)) * np.outer(self.is_patch, self.is_patch)

    def breath_covariance(self) -> np.ndarray:
        """In mm², of full breaths: ribs and abdomen swell in any proportion, the shoulders and the hips hardly."""
        swell = self.is_patch * np.interp(self.below_m, [-0.02, 0.02, 0.14, 0.38, 0.52], [0.05, 0.2, 1, 1, 0.2])
        return np.outer(swell, swell) * (_BREATH_MM**2 + _UNEVEN_MM**2 * self._alike(_UNEVEN_REACH_M))

    def posture_covariance(self, lean_mm: float) -> np.ndarray:
        """In mm², of all that moves the patches and no air, in a trial whose shoulders travel about `lean_mm`."""
        patch, rise = self.is_patch, 1 - self.is_patch

        def above(hinge_m: float) -> np.ndarray:
            return patch * (1 - self.below_m / hinge_m).clip(0)

        outer = (self._across_m / 0.16) ** 2
        movements_mm = np.array([
            10 * above(0.55),  # leaning from the hip
            10 * above(0.55) * (self.obliquity - 1),  # doubt about its perspective
            1.5 * above(0.45),  # and about where it hinges
            1.5 * above(0.35),
            1.5 * above(0.5) ** 2,  # bending
            1.0 * patch,  # sliding on the seat
            1.0 * above(0.2) * outer,  # hunching
            6.0 * above(0.06) * (self._across_m < 2 * PATCH_M),  # nodding
            2.0 * (rise + self.slope_down * above(0.3) * np.minimum(0.3 + outer, 1)),  # shrugging
            0.7 * (rise + self.slope_down * above(0.5)),  # straightening
            0.7 * rise,
        ])  # fmt: skip
        restless = 0.25 + (lean_mm / _USUAL_LEAN_MM) ** 2
        cloth = _NOISE_MM**2 * np.eye(len(patch)) + _CLOTH_MM**2 * self._alike(_CLOTH_REACH_M)
        return restless * movements_mm.T @ movements_mm + cloth

    def breath_weights(self) -> np.ndarray:
        """The weights that best give the mean swelling of the trunk, for a patient of whom nothing is known.

        They ignore how much this trial moves, so that a millimetre means the same in all of a patient's trials.
        """
        breath = self.breath_covariance()
        return np.linalg.solve(breath + self.posture_covariance(_USUAL_LEAN_MM), breath @ self.even_weights)

    def shoulders_mm(self) -> np.ndarray:
        """The move of the top row below the neck, which is nearly all posture."""
        rows = self.signals // BANDS
        top = rows == rows[rows > 0][0]
        return self.moved_mm[:, top].mean(axis=1)


def surface_of(traces: Traces) -> Surface:
    layout, shown = traces.layout, np.isfinite(traces.channels["chest_mean_mm"])
    count = int(shown.sum())
    patches_mm = traces.channels["patches_mm"][shown]  # a copy, changed in place: a long recording's is large
    patches_mm *= layout.obliquity
    patches_mm[np.abs(patches_mm - _row_means(patches_mm).astype(np.float32)) > _COVERED_MM] = np.nan
    raw = _gaps_filled(np.c_[patches_mm.reshape(count, -1), traces.channels["shoulder_rise_mm"][shown]])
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
    layouts = np.where(usable, [layout.below_m, layout.slope_down, layout.obliquity], np.nan)
    columns = np.c_[_folded(patches_mm, usable).reshape(count, -1), raw[:, -1]]
    about = np.c_[_folded(layouts, usable).reshape(3, -1), [0, 0, 1]]
    del raw, patches_mm
    signals = np.flatnonzero(np.isfinite(columns[0]))
    moved_mm = np.full((len(shown), len(signals)), np.nan)
    moved_mm[shown] = columns[:, signals]
    return Surface(signals, moved_mm, *about[:, signals])


def _row_means(patches_mm: np.ndarray) -> np.ndarray:
    """The neck has too few patches to judge itself, so it takes the shoulders' mean."""
    means_mm = np.nansum(patches_mm, axis=2) / np.maximum(np.isfinite(patches_mm).sum(axis=2), 1)
    return means_mm[:, [1, *range(1, ROWS)], None]


def _gaps_filled(values: np.ndarray) -> np.ndarray:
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
