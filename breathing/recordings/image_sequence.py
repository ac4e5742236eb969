"""The plain layout: numbered PNGs, camera.json, and timestamps.csv or a frame rate."""

import json
import re
from collections.abc import Iterable
from dataclasses import asdict, fields
from pathlib import Path, PurePosixPath

import cv2
import numpy as np

from breathing import tables
from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.frames import Intrinsics, Recording
from breathing.recordings.file_tree import FileTree
from breathing.recordings.png import png_frames

_TimedFiles = list[tuple[float, PurePosixPath]]
_KEYS = [field.name for field in fields(Intrinsics)]


def from_tree(tree: FileTree) -> Recording:
    camera_file = tree.find("camera.json")
    if not any(name.suffix.lower() == ".png" for name in tree.openers):
        raise Refusal.of("no_png_frames")
    if camera_file is None:
        raise Refusal.of("no_camera_json", keys=", ".join(_KEYS))
    images = tree.images(camera_file.parent) or tree.images(camera_file.parent / "depth")
    if not images:
        raise Refusal.of("no_frames_beside_camera_json")
    camera = read_camera_json(tree.read(camera_file))
    warnings: list[str] = []
    if times_file := tree.find("timestamps.csv"):
        timed = _times_from_table(tree.read(times_file), images, warnings)
    else:
        timed = _times_from_rate(camera, images)
    simulated = camera.get("simulated") is True
    frames, duration_s = png_frames(tree, timed), timed[-1][0] - timed[0][0]
    return Recording(intrinsics_from(camera), frames, len(timed), simulated, warnings=warnings, duration_s=duration_s)


def read_camera_json(data: bytes) -> dict:
    return read_json(data, "camera.json", ", ".join(_KEYS))


def read_json(data: bytes, name: str, needed: str) -> dict:
    """One object, with its keys in lower case."""

    def one_value_each(pairs: Iterable[tuple[str, object]]) -> dict:
        values: dict = {}
        for key, value in pairs:
            if str(values.setdefault(key.strip().lower(), value)) != str(value):
                raise Refusal.of("json_key_repeated", name=name, key=key[:30])
        return values

    try:
        stored = json.loads(tables.decode(data, name), object_pairs_hook=one_value_each)
    except json.JSONDecodeError as error:
        raise Refusal.of("json_invalid", name=name, line=error.lineno, cause=error.msg) from error
    if not isinstance(stored, dict):
        raise Refusal.of("json_not_an_object", name=name, needed=needed)
    return stored


def intrinsics_from(camera: dict) -> Intrinsics:
    return Intrinsics(*(_number(camera, key) for key in _KEYS))


def _number(camera: dict, key: str) -> float:
    try:
        return float(str(camera[key]).replace(",", "."))
    except (KeyError, ValueError) as error:
        raise Refusal.of("camera_json_lacks", key=key) from error


def _times_from_rate(camera: dict, images: list[PurePosixPath]) -> _TimedFiles:
    if "fps" not in camera:
        raise Refusal.of("no_timing")
    fps = _number(camera, "fps")
    if not 1 <= fps <= 1000:
        raise Refusal.of("implausible_fps", fps=fps)
    digits = [re.findall(r"\d{1,18}", image.stem) for image in images]
    if len(images) > 1 and not all(digits):
        stray = images[digits.index([])].name
        raise Refusal.of("unnumbered_frame", name=stray)
    numbers = np.array([int(found[-1]) if found else 0 for found in digits])
    steps = np.diff(numbers)
    if (steps <= 0).any():
        raise Refusal.of("frame_numbers_repeat")
    # A missing number is a dropped frame, whose time still passed.
    step = float(np.median(steps)) if len(steps) else 1.0
    return list(zip(((numbers - numbers[0]) / step / fps).tolist(), images, strict=True))


def _times_from_table(data: bytes, images: list[PurePosixPath], warnings: list[str]) -> _TimedFiles:
    name = "timestamps.csv"
    all_rows = tables.split_rows(tables.decode(data, name), name)
    rows = [row for row in all_rows if any(cell.lower().endswith(".png") for cell in row.cells)]
    if not rows:
        raise Refusal.of("timestamps_no_png", name=name)
    file_column = next(index for index, cell in enumerate(rows[0].cells) if cell.lower().endswith(".png"))
    time_column, seconds_per_unit = _time_column([row for row in all_rows if row.line < rows[0].line], rows)
    if any(any(row.cells[len(rows[0].cells) :]) for row in rows):
        raise Refusal.of("timestamps_ragged", name=name)
    by_name = {image.name.lower(): image for image in images}
    listed = [re.split(r"[\\/]", row.cell(file_column))[-1].lower() for row in rows]
    times = tables.read_numbers(rows, time_column, name)
    time_of = {
        by_name[file]: time * seconds_per_unit for file, time in zip(listed, times, strict=True) if file in by_name
    }
    if not time_of:
        raise Refusal.of("timestamps_of_others", name=name)
    if missing := len(set(listed)) - len(time_of):
        warnings.append(Finding("frames_missing", count=missing, name=name))
    if untimed := len(images) - len(time_of):
        warnings.append(Finding("frames_untimed", count=untimed, name=name))
    return sorted((time_s, image) for image, time_s in time_of.items())


def _time_column(headings: list[tables.Row], rows: list[tables.Row]) -> tuple[int, float]:
    numeric = sorted({index for row in rows[:9] for index, cell in enumerate(row.cells) if tables.is_number(cell)})
    for heading in reversed(headings):
        for index in numeric:
            if "time" in (text := heading.cell(index).lower()) and heading.cell(numeric[-1]):
                return index, 0.001 if re.search(r"ms\b|milli", text) else 1.0
    if len(numeric) != 1:
        raise Refusal.of("timestamps_unclear")
    return numeric[0], 1.0


def write(recording: Recording, folder: Path) -> None:
    folder.mkdir(parents=True)
    (folder / "camera.json").write_text(json.dumps(asdict(recording.intrinsics) | {"simulated": recording.simulated}))
    with (folder / "timestamps.csv").open("w") as times:
        times.write("file,time_s\n")
        for index, frame in enumerate(recording.frames):
            (folder / f"{index:06d}.png").write_bytes(cv2.imencode(".png", frame.depth)[1].tobytes())
            times.write(f"{index:06d}.png,{frame.time_s:.6f}\n")
