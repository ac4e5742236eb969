"""One camera's still view of the chessboards, and the files that hold it."""

import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Self

import cv2
import numpy as np
from PIL import Image, UnidentifiedImageError

from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.frames import Intrinsics
from breathing.recordings.file_tree import MAX_FILE_BYTES
from breathing.recordings.image_sequence import intrinsics_from, read_camera_json
from breathing.recordings.png import decode_png
from breathing.rig.lens import NO_DISTORTION

_VERSION = 1
_MOST_FILES = 10
_SETTLING_SHOTS, _BURST_SHOTS = 15, 9


@dataclass(frozen=True)
class Photo:
    picture: np.ndarray  # infrared or grey, pixel for pixel with the depth
    depth: np.ndarray  # as in a Frame
    intrinsics: Intrinsics
    distortion: tuple[float, ...] = NO_DISTORTION
    simulated: bool = False

    @classmethod
    def of_burst(
        cls, shots: Iterator[tuple[np.ndarray, np.ndarray]], intrinsics: Intrinsics, distortion: tuple[float, ...]
    ) -> Self:
        """Each pixel's median over a camera's (picture, depth) shots, once its exposure has settled."""
        pictures, depths = zip(*islice(shots, _SETTLING_SHOTS, _SETTLING_SHOTS + _BURST_SHOTS), strict=True)
        picture, depth = (np.sort(images, axis=0)[len(images) // 2] for images in (pictures, depths))
        return cls(picture, depth, intrinsics, distortion)

    @property
    def depth_m(self) -> np.ndarray:
        return self.depth * np.float32(self.intrinsics.depth_unit_m)

    def to_zip(self) -> bytes:
        about = {"version": _VERSION, "distortion": self.distortion, "simulated": self.simulated}
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            archive.writestr("camera.json", json.dumps(asdict(self.intrinsics) | about))
            for name, image in (("depth.png", self.depth), ("infrared.png", self.picture)):
                archive.writestr(name, cv2.imencode(".png", image)[1].tobytes())
        return buffer.getvalue()

    @classmethod
    def load(cls, path: Path) -> Self:
        """From a folder or a zip of the three files."""
        paths = [file for file in path.iterdir() if file.is_file()] if path.is_dir() else [path]
        if len(paths) > _MOST_FILES or sum(file.stat().st_size for file in paths) > MAX_FILE_BYTES:
            raise Refusal.of("photo_folder_too_large", name=path.name)
        if path.is_dir():
            return cls.from_files({file.name: file.read_bytes() for file in paths})
        return cls.from_zip(path.read_bytes())

    @classmethod
    def from_zip(cls, data: bytes) -> Self:
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                members = [member for member in archive.infolist() if not member.is_dir()]
                if len(members) > _MOST_FILES or sum(member.file_size for member in members) > MAX_FILE_BYTES:
                    raise Refusal.of("photo_zip_too_large")
                files = {member.filename: archive.read(member) for member in members}
        except Refusal:
            raise
        except Exception as error:  # zipfile fails in many ways on a broken or locked file
            raise Refusal.of("photo_zip_damaged") from error
        return cls.from_files(files)

    @classmethod
    def from_files(cls, files: Mapping[str, bytes]) -> Self:
        kinds: dict[str, list[bytes]] = {"camera": [], "depth": [], "picture": []}
        for path, data in files.items():
            name = PurePosixPath(path).name.lower()
            if name.endswith((".json", ".png", ".jpg", ".jpeg")) and not name.startswith("."):
                kinds["camera" if name.endswith(".json") else "depth" if "depth" in name else "picture"].append(data)
        names = ("camera.json", Finding("name_depth_picture"), Finding("name_other_picture"))
        for name, found in zip(names, kinds.values(), strict=True):
            if len(found) != 1:
                raise Refusal.of("photo_repeats_file" if found else "photo_lacks_file", name=name)
        camera_file, depth_file, picture_file = (found[0] for found in kinds.values())
        camera, depth = read_camera_json(camera_file), decode_png(depth_file, "depth.png")
        if camera.get("version", _VERSION) != _VERSION:
            raise Refusal.of("photo_newer")
        picture = _decode_picture(picture_file, depth.shape)
        return cls(picture, depth, intrinsics_from(camera), _distortion(camera), camera.get("simulated") is True)


def _decode_picture(data: bytes, shape: tuple[int, ...]) -> np.ndarray:
    try:
        with Image.open(io.BytesIO(data), formats=("PNG", "JPEG")) as image:
            if image.size != shape[::-1]:
                raise Refusal.of(
                    "photo_of_other_size",
                    width=image.width,
                    height=image.height,
                    depth_width=shape[1],
                    depth_height=shape[0],
                )
            return np.array(image if image.mode == "I;16" else image.convert("L"))
    except (UnidentifiedImageError, Image.DecompressionBombError, OSError, SyntaxError, ValueError) as error:
        raise Refusal.of("photo_damaged") from error


def _distortion(camera: dict) -> tuple[float, ...]:
    values = camera.get("distortion", NO_DISTORTION)
    five = isinstance(values, list | tuple) and len(values) == 5
    if not (five and all(isinstance(value, int | float) and abs(value) < 100 for value in values)):
        raise Refusal.of("photo_distortion")
    return tuple(map(float, values))
