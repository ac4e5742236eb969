"""What a rig's two cameras saw at set-up, side by side, with the crossings that were found."""

import cv2
import numpy as np

from breathing.report.picture import as_jpeg
from breathing.rig import Boards

_HEIGHT, _MOST_WIDTH = 440, 880
_MARK_BGR = (0, 190, 255)


def rig_picture(front: Boards, back: Boards) -> bytes:
    gap = np.full((_HEIGHT, 12, 3), 255, np.uint8)
    return as_jpeg(np.hstack([_marked(front, "Front"), gap, _marked(back, "Back")]), 80)


def _marked(boards: Boards, name: str) -> np.ndarray:
    light = boards.photo.picture.astype(np.float32)
    height, width = light.shape
    size = (int(np.clip(width * _HEIGHT / height, 1, _MOST_WIDTH)), _HEIGHT)
    grey = 255 * np.sqrt(light / max(float(np.percentile(light, 99.5)), 1)).clip(0, 1)
    picture = cv2.cvtColor(cv2.resize(grey.astype(np.uint8), size), cv2.COLOR_GRAY2BGR)
    for board in boards.found:
        for x, y in ((board.pixels.reshape(-1, 2) + 0.5) * size / (width, height)).astype(int).tolist():
            cv2.circle(picture, (x, y), 3, _MARK_BGR, -1, cv2.LINE_AA)
    cv2.rectangle(picture, (0, 0), (size[0], 30), (0, 0, 0), -1)
    label = f"{name} camera: {len(boards.found)} found" + " (simulated)" * boards.photo.simulated
    cv2.putText(picture, label, (10, 21), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (255, 255, 255), 1, cv2.LINE_AA)
    return picture
