"""The analysis's speed and memory, each as a ratio to a baseline from the same run."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
from scipy.spatial import Delaunay

from breathing.calibration import calibrate, find_effort, make_pair
from breathing.errors import Refusal
from breathing.frames import Box, Intrinsics
from breathing.recordings import image_sequence, open_recording
from breathing.simulation import random_person, simulate_trial
from breathing.spirometers import parse_export
from breathing.traces import TraceBuilder, read_traces
from pft.benchmark.figures import RUN_AND_PRINT_PEAK, row

_REPEATS = 3
_LONGER = 10
_FRAMES = 60


def run() -> list[dict]:
    with tempfile.TemporaryDirectory() as temporary:
        recording, longer, calibration = (Path(temporary) / name for name in ("trial", "longer", "calibration.json"))
        trial = simulate_trial(random_person(0), "svc", 0)
        image_sequence.write(trial.recording(), recording)
        pair = make_pair("Pair", find_effort(read_traces(recording), "svc"), parse_export(trial.spirometer_csv()))
        learned = calibrate([pair]).calibration
        assert learned
        learned.save(calibration)
        _lengthen(recording, longer, quiet_s=pair.effort.chest_mm.time_s[pair.effort.keypoints.effort_start])

        decoding_s = _least_seconds(lambda: _decode(recording))
        measuring_s = _least_seconds(lambda: _measure(recording, calibration))
        speed, gain = measuring_s / decoding_s, _reduction_gain(recording)
        results = [
            row("pft measure, against decoding its PNGs on one core", speed, "times", most=1.5),
            row("Reducing a frame, against a bilateral filter and Delaunay mesh", gain, "times", least=20),
        ]
        if sys.platform != "win32":
            growth = _measure(longer, calibration) / _measure(recording, calibration)
            results.append(row("Memory for a recording ten times as long", growth, "times", most=1.3))
        return results


def _least_seconds(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(_REPEATS):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def _decode(recording: Path) -> None:
    for path in recording.glob("*.png"):
        cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)


def _measure(recording: Path, calibration: Path) -> int:
    """Run `pft measure`, and give its peak memory in the system's unit."""
    program = ["-m", "pft"] if sys.platform == "win32" else ["-c", RUN_AND_PRINT_PEAK]
    arguments = ["measure", str(recording), "--test", "svc", "--calibration", str(calibration), "--json"]
    done = subprocess.run([sys.executable, *program, *arguments], capture_output=True, text=True)
    if done.returncode:
        raise Refusal(f"The benchmark could not measure its own recording. {done.stderr.splitlines()[-1]}")
    return int(done.stderr.split()[-1]) if done.stderr else 0


def _lengthen(recording: Path, longer: Path, quiet_s: float) -> None:
    """The same manoeuvre after more quiet breathing, which is played forward and back so that it has no seam."""
    files = sorted(recording.glob("*.png"))
    quiet = files[: int(30 * quiet_s)]
    extra = (_LONGER - 1) * len(files)
    lead = ((quiet + quiet[::-1]) * (1 + extra // len(quiet)))[-extra:]
    longer.mkdir()
    (longer / "camera.json").write_text((recording / "camera.json").read_text().replace("{", '{"fps": 30, ', 1))
    for index, file in enumerate(lead + files):
        os.link(file, longer / f"{index:06d}.png")


def _reduction_gain(path: Path) -> float:
    with open_recording(path) as recording:
        frames, intrinsics = list(islice(recording.frames, _FRAMES)), recording.intrinsics
    builder = TraceBuilder(intrinsics)

    def reduce() -> None:
        for frame in frames:
            builder.add(frame)

    reduce()  # finds the chest
    assert builder.chest
    box = builder.chest.box
    return _least_seconds(lambda: [thesis_volume_l(f.depth, intrinsics, box) for f in frames]) / _least_seconds(reduce)


def thesis_volume_l(depth: np.ndarray, intrinsics: Intrinsics, box: Box, plane_m: float = 2.0) -> float:
    """Soleimani 2018, section 4.1: filter the chest, triangulate it, and sum the prisms between it and a plane."""
    x0, y0, x1, y1 = map(round, box)
    chest_m = depth[y0:y1, x0:x1] * np.float32(intrinsics.depth_unit_m)
    rows, columns = np.nonzero(chest_m)
    z_m = cv2.bilateralFilter(chest_m, 13, 0.02, 3)[rows, columns]
    points_m = np.c_[(columns + x0 - intrinsics.cx) / intrinsics.fx, (rows + y0 - intrinsics.cy) / intrinsics.fy]
    points_m *= z_m[:, None]
    triangles = Delaunay(points_m).simplices
    first, second = (points_m[triangles[:, corner]] - points_m[triangles[:, 0]] for corner in (1, 2))
    areas_m2 = np.abs(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) / 2
    return 1000 * float(areas_m2 @ (plane_m - z_m[triangles].mean(axis=1)))
