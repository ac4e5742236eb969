"""A depth frame as a picture, with the chest outlined."""

import cv2
import numpy as np

from breathing.frames import Box

_NEARER_M, _FURTHER_M = 0.45, 0.55
_OUTLINE_BGR = (0, 190, 255)


def depth_picture(depth_m: np.ndarray, centre_m: float, chest: Box | None, width: int = 640) -> np.ndarray:
    """Near is light. The shades are spent on the half metre either side of `centre_m`."""
    scale = width / depth_m.shape[1]
    depth_m = cv2.resize(depth_m, None, fx=scale, fy=scale, interpolation=cv2.INTER_NEAREST_EXACT)
    nearness = np.clip((centre_m + _FURTHER_M - depth_m) / (_NEARER_M + _FURTHER_M), 0, 1)
    behind = np.clip(1 - (depth_m - centre_m) / 4, 0, 1)
    shade = np.where(depth_m > 0, 10 + 40 * behind + 205 * nearness, 0).astype(np.uint8)
    picture = cv2.applyColorMap(shade, cv2.COLORMAP_BONE)
    if chest:
        x0, y0, x1, y1 = (round(scale * edge) for edge in chest)
        cv2.rectangle(picture, (x0, y0), (x1, y1), _OUTLINE_BGR, 2)
    return picture


def as_jpeg(picture: np.ndarray, quality: int = 90) -> bytes:
    return cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()
