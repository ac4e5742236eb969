"""Find the chessboards in a photo, and their crossing points in space (Soleimani 2018, sections 5.1.3 and 5.1.4)."""

from dataclasses import dataclass

import cv2
import numpy as np

from breathing.rig.lens import rays_through
from breathing.rig.photo import Photo

BOARD_COUNT = 3
SQUARES = (5, 6)  # across and down
SQUARE_M = 0.055
CROSSINGS = (SQUARES[0] - 1, SQUARES[1] - 1)
# The detector misses small squares, and can join two boards into one grid. So it tries again on parts of the picture:
# each search is the picture's width once enlarged, and the share of that width at which the part starts and ends.
_SEARCHES = ((900, 0, 1), (1200, 0, 0.5), (1200, 0.5, 1), (1200, 0.25, 0.75), (1500, 0, 1))
_MOST_BEND = 0.08  # of a square, between a crossing and an even grid
_LEAST_DEPTH_SHARE = 0.25


@dataclass(frozen=True)
class Board:
    pixels: np.ndarray  # the crossings, as rows by columns by (column, row)
    points_m: np.ndarray | None  # likewise, on the face that the camera sees; None if it reads no depth there


@dataclass(frozen=True)
class Boards:
    photo: Photo
    found: list[Board]


def find_boards(photo: Photo) -> Boards:
    grey = evenly_lit(photo.picture)
    found: list[Board] = []
    for search in _SEARCHES:
        while len(found) < BOARD_COUNT and (pixels := _next_board(grey, found, *search)) is not None:
            found.append(Board(pixels, _in_space(pixels, grey, photo)))
    return Boards(photo, found)


def evenly_lit(picture: np.ndarray) -> np.ndarray:
    """As 8-bit grey. A camera's own infrared light fades with distance, so a far board is much darker."""
    values = picture.astype(np.float32)
    reach = max(picture.shape) // 20 | 1
    brightest = cv2.blur(cv2.dilate(cv2.blur(values, (3, 3)), np.ones((reach, reach), np.uint8)), (reach, reach))
    return (230 * values / (brightest + 0.03 * brightest.max() + 1e-6)).clip(0, 255).astype(np.uint8)


def _next_board(grey: np.ndarray, known: list[Board], width: int, start: float, end: float) -> np.ndarray | None:
    hidden = grey.copy()
    for board in known:
        cv2.fillConvexPoly(hidden, _outline(board.pixels, squares_beyond=1), 128)
    scale, left = width / max(grey.shape), round(start * grey.shape[1])
    part = hidden[:, left : round(end * grey.shape[1]) + 1]
    if min(part.shape) * scale < 100:
        return None
    cv2.setRNGSeed(0)  # the detectors are randomised
    enlarged = cv2.resize(part, None, fx=scale, fy=scale, interpolation=cv2.INTER_CUBIC)
    for detect in (_by_squares, _by_sectors):  # each finds boards that the other misses
        if (corners := detect(enlarged)) is not None:
            pixels = ((corners.astype(float) + 0.5) / scale + (left - 0.5, -0.5)).reshape(*CROSSINGS[::-1], 2)
            if _is_even(pixels):
                return pixels
    return None


def _by_squares(grey: np.ndarray) -> np.ndarray | None:
    smooth = cv2.GaussianBlur(grey, (0, 0), 1.2)
    seen, corners = cv2.findChessboardCorners(smooth, CROSSINGS, flags=0)
    if not seen:
        return None
    reach = max(2, round(0.35 * np.linalg.norm(np.diff(corners.reshape(-1, 2), axis=0), axis=1).min()))
    return cv2.cornerSubPix(smooth, corners, (reach, reach), (-1, -1), (cv2.TERM_CRITERIA_COUNT, 30, 0))


def _by_sectors(grey: np.ndarray) -> np.ndarray | None:
    seen, corners = cv2.findChessboardCornersSB(grey, CROSSINGS, flags=cv2.CALIB_CB_EXHAUSTIVE)
    return corners if seen else None


def _is_even(pixels: np.ndarray) -> bool:
    """True of a flat grid of squares, seen from no more than about 45° to one side."""
    grid = np.indices(CROSSINGS, float).T.reshape(-1, 1, 2)
    to_grid = cv2.findHomography(pixels.reshape(-1, 1, 2), grid)[0]
    if to_grid is None or np.abs(cv2.perspectiveTransform(pixels.reshape(-1, 1, 2), to_grid) - grid).max() > _MOST_BEND:
        return False
    steps = np.concatenate([np.linalg.norm(np.diff(pixels, axis=axis), axis=2).ravel() for axis in (0, 1)])
    return bool(steps.max() < 1.5 * steps.min())


def _outline(pixels: np.ndarray, squares_beyond: float) -> np.ndarray:
    corners = pixels[[0, 0, -1, -1], [0, -1, -1, 0]]
    outward = corners - pixels[[1, 1, -2, -2], [1, -2, -2, 1]]
    return (corners + squares_beyond * outward).round().astype(np.int32)


def _in_space(pixels: np.ndarray, grey: np.ndarray, photo: Photo) -> np.ndarray | None:
    """Each crossing's ray meets the plane of the white squares. Black ones return little light, and read wrongly."""
    inside = cv2.fillConvexPoly(np.zeros(grey.shape, np.uint8), _outline(pixels, squares_beyond=0.5), 1) > 0
    white = inside & (grey > grey[inside].mean())
    rows, columns = np.nonzero(white & (photo.depth > 0))
    if len(rows) < max(20, _LEAST_DEPTH_SHARE * white.sum()):
        return None
    rays = rays_through(np.c_[columns, rows], photo.intrinsics, photo.distortion)
    nearness = 1 / photo.depth_m[rows, columns]  # linear in the ray, for a plane
    kept = np.abs(nearness / np.median(nearness) - 1) < 0.25
    for _ in range(4):
        plane = np.linalg.lstsq(rays[kept], nearness[kept])[0]
        misses = np.abs(rays @ plane - nearness)
        kept = misses <= 4 * np.median(misses)
    crossings = rays_through(pixels, photo.intrinsics, photo.distortion)
    return crossings / (crossings @ plane)[..., None]
