"""Each rate method's speed on one core, and the memory that a night needs."""

import tempfile
import time
import tracemalloc
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import cv2

from breathing.frames import Frame
from breathing.monitoring import analyse, read_input, start_reducer
from breathing.recordings import image_sequence
from breathing.scenes import bed_scene, seated_scene, shirt_scene
from pft.benchmark.figures import row

_SECONDS = 30
_WARM_UP_S, _WATCHED_S, _NIGHT_S = 60, 300, 8 * 3600
_MOST_GROWTH_MB = 25


def run() -> list[dict]:
    with tempfile.TemporaryDirectory() as temporary:
        seated, bed, video = (Path(temporary) / name for name in ("seated", "bed", "shirt.mp4"))
        image_sequence.write(seated_scene(15, _SECONDS, "standing").recording(), seated)
        image_sequence.write(bed_scene(15, _SECONDS).recording(), bed)
        shirt_scene(15, _SECONDS).write(video)
        inputs = [
            *((method, seated, "512 x 424 PNGs") for method in ("torso-model", "kinres", "auto")),
            *((method, bed, "a bed in 640 x 480 PNGs") for method in ("sleep", "auto")),
            ("neck", video, "HD H.264"),
        ]
        results = [
            row(f"{method} on {what}, decoding included, against real time", _speed(path, method), "times", least=5)
            for method, path, what in inputs
        ]
    growth = row(
        "Memory that auto gains over 8 hours, at the pace of 5 minutes", _growth_mb(), "MB", most=_MOST_GROWTH_MB
    )
    return [*results, growth]


def _speed(path: Path, method: str) -> float:
    """By processor time, which adds up every thread and ignores other programs."""
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        start_s = time.process_time()
        analyse(read_input(path, method))
        return _SECONDS / (time.process_time() - start_s)
    finally:
        cv2.setNumThreads(threads)


def _growth_mb() -> float:
    """Only the traces may grow. The frames of 8 hours would fill 500 GB."""
    recording = bed_scene(15, 32, distance_m=2.5, size=(160, 120), fps=10).recording()
    frames: list[Frame] = list(recording.frames)
    reducer, source, held = start_reducer("auto", recording.intrinsics), cycle(frames), []
    tracemalloc.start()
    try:
        for tenth in range(10 * (_WARM_UP_S + _WATCHED_S) + 1):
            reducer.add(replace(next(source), time_s=tenth / 10))
            if tenth in (10 * _WARM_UP_S, 10 * (_WARM_UP_S + _WATCHED_S)):
                held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    return (held[1] - held[0]) / 1e6 * _NIGHT_S / _WATCHED_S
