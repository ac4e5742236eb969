"""The real files beside the project, read in place."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def data(name):
    path = SHARED / "data" / name
    if not path.exists():
        if os.environ.get("CI"):
            pytest.fail(f"CI needs ../shared/data/{name}")
        pytest.skip(f"../shared/data/{name} is not here")
    return path


def rows(name):
    with data(name).open(newline="") as file:
        return list(csv.DictReader(file))


def torso_box(frame):
    row = next(row for row in rows("frames/torsos.csv") if row["recording"] == frame)
    return [int(row[edge]) for edge in ("x0", "y0", "x1", "y1")]


def published(waveform):
    row = next(row for row in rows("waveforms/expected.csv") if row["file"] == f"{waveform}.csv")
    return {key: float(value) for key, value in row.items() if key != "file" and value}


def compose(jobs):
    """Join real frames and blows. Each job is a frame, a waveform, an output folder and further flags."""
    commands = [
        [sys.executable, SHARED / "tools/compose_recording.py", data(f"frames/{frame}"), data(f"waveforms/{blow}.csv"),
         out, "--torso", *map(str, torso_box(frame)), *flags]
        for frame, blow, out, *flags in jobs
    ]  # fmt: skip
    assert [process.wait() for process in [subprocess.Popen(command) for command in commands]] == [0] * len(commands)
