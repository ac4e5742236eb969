"""The layout of the University of Bristol's Kinect v2 recorder."""

import re

import numpy as np

from breathing import tables
from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.frames import Box, Clock, Intrinsics, Recording
from breathing.recordings.file_tree import FileTree
from breathing.recordings.image_sequence import intrinsics_from, read_camera_json
from breathing.recordings.png import png_frames

TIMES_FILE = "depthMeta.txt"
DAY_S = 86_400
_KINECT_V2 = Intrinsics(365.0, 365.0, 256.0, 212.0)  # nominal, as the recorder saves none
_TICKS_PER_S = 1e7
_SPINE_MIDDLE, _LEFT_SHOULDER, _RIGHT_SHOULDER, _SPINE_SHOULDER = 1, 4, 8, 20


def from_tree(tree: FileTree) -> Recording:
    times_file = tree.find(TIMES_FILE)
    assert times_file is not None
    images = tree.images(times_file.parent / "DEPTH") or tree.images(times_file.parent)
    by_number = {int(digits[-1]): image for image in images if (digits := re.findall(r"\d+", image.stem))}
    rows = tables.split_rows(tables.decode(tree.read(times_file), TIMES_FILE), TIMES_FILE)
    rows = [row for row in rows if len(row.cells) >= 4 and tables.is_number(row.cells[1])]
    numbers, ticks = (tables.read_numbers(rows, column, TIMES_FILE) for column in (1, 2))
    timed = [(tick / _TICKS_PER_S, by_number[int(n)]) for n, tick in zip(numbers, ticks, strict=True) if n in by_number]
    if not timed:
        raise Refusal.of("bristol_no_frames", name=TIMES_FILE)
    camera_file = tree.find("camera.json")
    intrinsics = intrinsics_from(read_camera_json(tree.read(camera_file))) if camera_file else _KINECT_V2
    recording = Recording(intrinsics, png_frames(tree, timed), len(timed), utc=_utc(rows, np.asarray(ticks)))
    recording.duration_s = timed[-1][0] - timed[0][0]
    recording.mirrored = True  # as a Kinect v2 gives them, and as the joints and the rig are given
    if unmatched := len(rows) + len(by_number) - 2 * len(timed):
        recording.warnings.append(Finding("bristol_unmatched", count=unmatched, name=TIMES_FILE))
    if body_file := tree.find("bodyData.txt"):
        text = tables.decode(tree.read(body_file)[:1_000_000], "bodyData.txt")
        recording.skeleton_chest = _skeleton_chest(text, timed[0][0] * _TICKS_PER_S, intrinsics)
    return recording


def _utc(rows: list[tables.Row], ticks: np.ndarray) -> Clock | None:
    """The first column is HHMMSSmmm, stamped when a frame was handled: sometimes late, and never early."""
    if not all(re.fullmatch(r"\d{1,9}", row.cells[0]) for row in rows):
        return None
    stamps = np.array([int(row.cells[0]) for row in rows])
    utc_s = stamps // 10**7 * 3600 + stamps // 10**5 % 100 * 60 + stamps % 10**5 / 1000
    return Clock(float(np.percentile(np.unwrap(utc_s, period=DAY_S) - ticks / _TICKS_PER_S, 10)))


def _skeleton_chest(text: str, first_tick: float, intrinsics: Intrinsics) -> Box | None:
    """The chest box of algorithm 4.1 (Soleimani 2018), for the most central body of the first two seconds."""
    boxes = []
    for line in text.splitlines():
        try:
            values = np.array(line.split(), float)
            joints = values[4:].reshape(25, 4)[[_SPINE_MIDDLE, _LEFT_SHOULDER, _RIGHT_SHOULDER, _SPINE_SHOULDER]]
        except ValueError:
            continue  # the joints only help, so a broken line costs nothing
        state, x, y, z = joints.T
        if not (abs(values[2] - first_tick) < 2 * _TICKS_PER_S and (state > 0).all() and (z > 0).all()):
            continue
        if np.abs(x).max() < 5:  # the recorder can be built to write metres, with y up
            x, y = intrinsics.cx + intrinsics.fx * x / z, intrinsics.cy - intrinsics.fy * y / z
        half_width, spine = abs(x[2] - x[1]) / 3, y[0] - y[3]
        if half_width > 2 and spine > 2:
            top = y[3] + spine / 5
            boxes.append(Box(*map(float, (x[3] - half_width, top, x[3] + half_width, top + 1.5 * spine))))
    return min(boxes, key=lambda box: abs((box.x0 + box.x1) / 2 - intrinsics.cx), default=None)
