"""Decide whether one point lies on a torso, from the outline around it, measured in metres.

A torso is a rounded surface 22 to 75 cm wide that narrows at the top to a neck under a head, or
runs out of the top of the picture.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from breathing.frames import Box, Intrinsics

_CELL_M = 0.01
_SIDE, _ABOVE, _BELOW = 55, 75, 45  # the window around the point, in cells
_MIN_WIDTH, _MAX_WIDTH = 22, 75
_MIN_WIDTH_PX = 25  # with fewer pixels, clutter passes for a person
_MIN_HEADLESS_WIDTH = 29  # anything narrower at the top of the picture may itself be a head, or a post
_BEHIND_M, _IN_FRONT_M = 0.12, 0.2  # how far from the chest's plane the body may lie

# The chest box, as fractions of the shoulders' width.
_BOX_WIDTH, _BOX_TOP, _BOX_HEIGHT = 0.62, 0.10, 0.68
_MAX_BOX_HEIGHT = 34  # cells; a broad trunk is not longer in proportion


@dataclass(frozen=True)
class Torso:
    chest: Box
    throat: Box
    distance_m: float
    has_head: bool


def sample_depth(depth_m: np.ndarray, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The nearest pixels' depths: infinite where there is no reading, NaN outside the picture."""
    height, width = depth_m.shape
    columns, rows = np.broadcast_arrays(np.rint(columns).astype(int), np.rint(rows).astype(int))
    inside = (columns >= 0) & (columns < width) & (rows >= 0) & (rows < height)
    values = depth_m[rows.clip(0, height - 1), columns.clip(0, width - 1)]
    return np.where(inside, np.where(values > 0, values, np.inf), np.nan)


def torso_at(depth_m: np.ndarray, intrinsics: Intrinsics, column: float, row: float, z_m: float) -> Torso | None:
    cell_columns, cell_rows = _CELL_M * intrinsics.fx / z_m, _CELL_M * intrinsics.fy / z_m
    window = sample_depth(
        depth_m,
        column + cell_columns * np.arange(-_SIDE, _SIDE + 1)[None, :],
        row + cell_rows * np.arange(-_ABOVE, _BELOW + 1)[:, None],
    )
    relief = _relief(window - z_m)
    if relief is None:
        return None
    left, right = _outline(relief)
    widths = np.where(np.isnan(window[:, _SIDE]), np.nan, right - left)
    shoulders = _shoulder_line(widths)
    if shoulders is None:
        return None
    line, has_neck = shoulders
    upper = slice(int(line) + 8, int(line) + 22)
    if np.isnan(widths[upper]).any() or not len(widths[upper]):
        return None
    width = float(np.sort(widths[upper])[2:-2].mean())
    middle = float(np.sort((left + right)[upper])[2:-2].mean()) / 2
    has_head = has_neck and _has_head(relief, int(line), int(middle))
    # With neither head nor shoulders to go by, only something near is taken for a trunk.
    cut_off = np.isnan(widths[max(int(line) - 10, 0)]) and (has_neck or z_m < 2)
    if not ((has_head or cut_off) and (_MIN_WIDTH if has_head else _MIN_HEADLESS_WIDTH) <= width <= _MAX_WIDTH):
        return None
    trunk = slice(upper.start, upper.stop + 10)
    face = relief[max(int(line) - 18, 0) : max(int(line) - 8, 0)]
    # From afar, a hunched chest looks flat, but its head is round or held forward.
    rounded = _is_rounded(relief[upper], middle, width) or (has_head and _is_face(face, middle))
    if not (rounded and _stands_clear(relief[trunk], left[trunk], right[trunk])):
        return None

    ribs = widths[upper.start + 4 : upper.start + 28]
    width = min(width, 1.4 * float(np.percentile(ribs[ribs >= _MIN_WIDTH / 2], 20)))  # arms held out add no width
    if width < _MIN_WIDTH or width * cell_columns < _MIN_WIDTH_PX:
        return None
    top = line + _BOX_TOP * width
    bottom = min(
        top + min(_BOX_HEIGHT * width, _MAX_BOX_HEIGHT), _last_trunk_row(relief, widths, int(top), int(middle))
    )
    if bottom - top < 0.3 * width:
        return None
    half_width = _BOX_WIDTH * width / 2
    inside = window[int(top) : int(bottom), int(middle - half_width) : int(middle + half_width)]
    inside = inside[np.isfinite(inside)]
    if inside.size < 0.6 * 2 * half_width * (bottom - top):
        return None

    def in_pixels(half: float, first: float, last: float) -> Box:
        x0, x1 = (column + 0.5 + cell_columns * (middle + side * half - _SIDE - 0.5) for side in (-1, 1))
        y0, y1 = (row + 0.5 + cell_rows * (edge - _ABOVE - 0.5) for edge in (first, last))
        rows, columns = depth_m.shape
        return Box(max(x0, 0.0), max(y0, 0.0), min(x1, float(columns)), min(y1, float(rows)))

    throat = in_pixels(0.11 * width, line - 0.02 * width, line + 0.07 * width)
    return Torso(in_pixels(half_width, top, bottom), throat, float(np.median(inside)), has_head)


def _relief(behind_m: np.ndarray) -> np.ndarray | None:
    """Depth behind the chest's own plane, which tilts when the patient reclines or the camera looks down."""
    strip = behind_m[_ABOVE - 12 : _ABOVE + 13, _SIDE - 7 : _SIDE + 8]
    rows, _ = np.nonzero(usable := np.abs(strip) < 0.1)
    if usable.mean() < 0.6:
        return None
    slope, offset = np.polyfit(rows - 12, strip[usable], 1)
    if abs(slope) > 0.8 * _CELL_M:
        return None
    # Shoulders and head do not follow a sloping belly or chest all the way.
    tilt_m = slope * np.clip(np.arange(-_ABOVE, _BELOW + 1), -25, 25)
    return behind_m - offset - tilt_m[:, None]


def _outline(relief: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's left and right edge, in cells, following the body up and down from the window's centre."""
    body = (relief < _BEHIND_M) & (relief > -_IN_FRONT_M)
    body = cv2.morphologyEx(body.astype(np.uint8), cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8)).astype(bool)
    # A spirometer or a hand hides the body, but does not end it.
    between = np.maximum.accumulate(body, axis=1) & np.maximum.accumulate(body[:, ::-1], axis=1)[:, ::-1]
    body |= between & (relief <= -_IN_FRONT_M)
    columns = np.arange(body.shape[1])
    left = np.maximum.accumulate(np.where(body, 0, columns + 1), axis=1)
    right = np.minimum.accumulate(np.where(body, len(columns), columns)[:, ::-1], axis=1)[:, ::-1]
    # Of the runs near the middle take the longest, so that a hole or a tilted neck does not end the body.
    near = slice(_SIDE - 6, _SIDE + 7)
    longest = near.start + (right - left)[:, near].argmax(axis=1)
    rows = np.arange(len(body))
    return left[rows, longest].astype(float), np.maximum(right, left)[rows, longest].astype(float)


def _shoulder_line(widths: np.ndarray) -> tuple[float, bool] | None:
    """The row, to a fraction of a cell, where the body narrows above the centre; and whether it does so in view."""
    trunk = np.median(widths[_ABOVE - 5 : _ABOVE + 6])
    if not _MIN_WIDTH <= trunk <= _MAX_WIDTH:
        return None
    for row in range(_ABOVE - 1, _ABOVE - 50, -1):
        if np.isnan(widths[row]):
            return row + 1.0, False
        below = widths[row + 6 : row + 22]
        narrow = 0.6 * min(np.median(below[np.isfinite(below)]), 1.25 * trunk)
        if widths[row] < narrow and not (widths[row - 2 : row] > narrow).any():
            share = (narrow - widths[row]) / max(widths[row + 1] - widths[row], narrow - widths[row])
            return row + 0.5 + float(share), True
    return None


def _has_head(relief: np.ndarray, line: int, middle: int) -> bool:
    """Something at the body's depth, or just before it, stands above the neck, with free space around it."""
    filled = np.where(np.isnan(relief), np.nan, (relief < _BEHIND_M) & (relief > -0.45))

    def share_filled(lowest: int, highest: int, first: int, last: int) -> float:
        part = filled[max(line - highest, 0) : max(line - lowest, 0), max(middle + first, 0) : max(middle + last, 0)]
        return float(np.nanmean(part)) if np.isfinite(part).sum() > 40 else np.nan

    beside = min(share_filled(4, 20, -22, -13), share_filled(4, 20, 14, 23))  # one side may hold a spirometer
    return share_filled(3, 20, -8, 9) > 0.5 and beside < 0.55 and not share_filled(38, 48, -8, 9) > 0.5


def _stands_clear(relief: np.ndarray, left: np.ndarray, right: np.ndarray) -> bool:
    """Both edges are steady, and the surface drops away at them, unlike a slice through a slanting wall."""
    rows = np.flatnonzero(right - left >= _MIN_WIDTH / 2)
    if len(rows) < 10 or np.median(np.abs((left + right)[rows] - np.median((left + right)[rows]))) / 2 > 2.5:
        return False
    for edge, outward in ((left[rows] - 1, -1), (right[rows], 1)):
        inner, outer = ((edge + outward * cells).astype(int).clip(0, 2 * _SIDE) for cells in (-7, 2))
        with np.errstate(invalid="ignore"):
            drop_m = relief[rows, outer] - relief[rows, inner]
        if (drop_m > 0.06).mean() < 0.5:
            return False
    return True


def _is_rounded(relief: np.ndarray, middle: float, width: float) -> bool:
    """A chest faces the camera and falls away at both sides. A cupboard does not, and a chair curls forward."""

    def depth_m(first: float, last: float, percentile: float) -> float:
        band = relief[:, max(round(middle + first * width), 0) : round(middle + last * width)]
        band = band[(band < _BEHIND_M) & (band > -_IN_FRONT_M)]
        return float(np.percentile(band, percentile)) if band.size else np.nan

    left_m, right_m = depth_m(-0.5, -0.25, 75), depth_m(0.25, 0.5, 75)
    turned_m = abs(depth_m(-0.3, -0.1, 50) - depth_m(0.1, 0.3, 50))
    return (left_m + right_m) / 2 - depth_m(-0.2, 0.2, 50) > 0.008 and turned_m < 0.25 * width * _CELL_M


def _is_face(relief: np.ndarray, middle: float) -> bool:
    centre = relief[:, max(int(middle) - 4, 0) : int(middle) + 5]
    centre = centre[np.isfinite(centre)]
    return _is_rounded(relief, middle, 20) or bool(centre.size and -_IN_FRONT_M < np.median(centre) < -0.03)


def _last_trunk_row(relief: np.ndarray, widths: np.ndarray, top: int, middle: int) -> float:
    """Where the lap, a table or the picture's edge ends the trunk."""
    for row in range(top + 12, len(relief)):
        across = relief[row, max(middle - 12, 0) : middle + 13]
        if not widths[row] >= 12 or (np.abs(across) < 0.1).mean() < 0.35:
            return row - 1.0
    return float(len(relief))
