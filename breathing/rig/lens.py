"""Brown's model of a lens, with OpenCV's five coefficients: k1, k2, p1, p2, k3."""

from collections.abc import Sequence

import cv2
import numpy as np

from breathing.frames import Intrinsics

NO_DISTORTION = (0.0,) * 5
_CONVERGED = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 40, 1e-6)


def rays_through(pixels: np.ndarray, intrinsics: Intrinsics, distortion: Sequence[float]) -> np.ndarray:
    """For each (column, row), the true direction that it sees, scaled so that z is 1."""
    matrix = np.array([[intrinsics.fx, 0, intrinsics.cx], [0, intrinsics.fy, intrinsics.cy], [0, 0, 1]])
    points = np.asarray(pixels, float).reshape(-1, 1, 2)
    undistort = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)  # OpenCV 5 merged the two
    ideal = undistort(points, matrix, np.array(distortion, float), R=None, P=None, criteria=_CONVERGED)
    return np.c_[ideal.reshape(-1, 2), np.ones(len(points))].reshape(*np.shape(pixels)[:-1], 3)


def sample_rays() -> np.ndarray:
    """Rays (x/z, y/z) over the middle of the view, where boards and patients are."""
    rays = np.mgrid[-0.6:0.6:13j, -0.6:0.6:13j].reshape(2, -1).T
    return rays[np.hypot(*rays.T) < 0.65]


def fit_distortion(ideal: np.ndarray, seen: np.ndarray) -> tuple[float, ...]:
    """The coefficients that best bend the `ideal` rays (x/z, y/z) into those `seen`, for an SDK with another model."""
    x, y = ideal.T
    r2 = x * x + y * y
    across = np.c_[x * r2, x * r2**2, 2 * x * y, r2 + 2 * x * x, x * r2**3]
    down = np.c_[y * r2, y * r2**2, r2 + 2 * y * y, 2 * x * y, y * r2**3]
    return tuple(np.linalg.lstsq(np.r_[across, down], (seen - ideal).T.ravel())[0].round(6).tolist())


def from_rational(coefficients: Sequence[float]) -> tuple[float, ...]:
    """The five coefficients nearest to the eight of OpenCV's rational model."""
    ideal, nothing = sample_rays(), np.zeros(3)
    seen = cv2.projectPoints(
        np.c_[ideal, np.ones(len(ideal))], nothing, nothing, np.eye(3), np.array(coefficients, float)
    )[0]
    return fit_distortion(ideal, seen.reshape(-1, 2))
