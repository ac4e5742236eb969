import io
import json
import zipfile
from contextlib import suppress
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pypdf
import pytest
from hypothesis import given
from hypothesis import strategies as st

from breathing.errors import Refusal
from breathing.frames import Intrinsics
from breathing.recordings.rig import Rig
from breathing.report.chessboards import chessboards_pdf
from breathing.rig import Background, Photo, clocks, find_boards, lens, register
from breathing.rig.registration import rigid_transform
from breathing.simulation import KINECT_V2, SMALL_CAMERA, Lens, empty_room_m, random_rig
from breathing.simulation.chessboards import Block, Placement, photograph, stand_boards
from breathing.validation.rigs import study_rigs
from tests import support

FRONT, BACK = Placement.at((0, 0, 0)), Placement.at((0.2, -0.15, 3.1), (-4, 184, 2))
BOARDS = tuple(stand_boards(BACK, np.random.default_rng(0)))


def photo(camera, boards=BOARDS):
    return photograph(boards, camera, KINECT_V2, np.random.default_rng(1))


@cache
def photos():
    return photo(FRONT), photo(BACK)


def fit(front, back, thickness_mm=5):
    return register(find_boards(front), find_boards(back), thickness_mm)


def error_mm(rig, true=BACK):
    """At the corners of a 60 cm cube where the patient sits."""
    points = np.mgrid[-0.3:0.3:2j, -0.3:0.3:2j, 1.2:1.8:2j].reshape(3, -1).T
    misses = points @ (rig.rotation - true.rotation).T + rig.translation_m - true.translation_m
    return 1000 * np.linalg.norm(misses, axis=1).max()


def test_rendered_rigs_meet_the_thesis_on_crossings_and_boxes():
    result = study_rigs(3)
    assert result["refused"] == 0
    assert result["residual_mm"]["worst"] <= 4.6
    assert result["box_error_cm"]["worst"] <= 0.84


def test_the_boards_thickness_is_allowed_for():
    assert error_mm(fit(*photos())) < 1.5
    assert error_mm(fit(*photos(), thickness_mm=15)) == pytest.approx(10, abs=1.5)


def test_a_wide_lens_is_undistorted():
    wide = photograph(BOARDS, BACK, KINECT_V2, np.random.default_rng(1), (-0.2, 0.1, 0.002, -0.003, 0))
    assert fit(photos()[0], wide).residual_mm < 1.5
    with pytest.raises(Refusal, match="check the camera's details"):
        fit(photos()[0], replace(wide, distortion=lens.NO_DISTORTION))


def test_a_camera_that_hangs_upside_down_is_not_misled_by_the_boards_symmetry():
    hanging = Placement.at((0.2, -0.15, 3.1), (0, 178, 180))
    assert error_mm(fit(photos()[0], photo(hanging)), hanging) < 1.5


def test_a_colour_jpeg_serves_as_well_as_infrared():
    def in_colour(one):
        with zipfile.ZipFile(io.BytesIO(one.to_zip())) as archive:
            files = {name: archive.read(name) for name in ("camera.json", "depth.png")}
        tinted = (np.sqrt(one.picture / one.picture.max())[..., None] * (170, 220, 255)).astype(np.uint8)
        return Photo.from_files(files | {"colour.jpg": cv2.imencode(".jpg", tinted)[1].tobytes()})

    assert error_mm(fit(*map(in_colour, photos()))) < 3


def moved(block, by_m):
    return replace(block, placement=replace(block.placement, translation_m=block.placement.translation_m + by_m))


def mirrored(one):
    return replace(one, picture=one.picture[:, ::-1].copy(), depth=one.depth[:, ::-1].copy())


def both(boards):
    return photo(FRONT, boards), photo(BACK, boards)


IN_A_ROW = [replace(BOARDS[0], placement=Placement.at((x, 0, 1.5))) for x in (-0.4, 0.1, 0.6)]


@pytest.mark.parametrize(
    ("views", "message"),
    [
        (lambda: (photos()[0], photo(BACK, BOARDS[:2])), "back camera sees 2 of the 3"),
        (lambda: (photos()[0], photo(BACK, [moved(BOARDS[0], (0, 0, 0.05)), *BOARDS[1:]])), r"disagree .* \d+\.\d mm"),
        (lambda: both([replace(board, square_m=0.05) for board in BOARDS]), r"(50\.\d|49\.\d) mm, not 55 mm"),
        (lambda: both(IN_A_ROW), "equally far"),
        (lambda: (photos()[0], photos()[0]), "same camera"),
        (lambda: (photos()[0], mirrored(photos()[1])), "mirrored"),
        (lambda: (replace(photos()[0], depth=0 * photos()[0].depth), photos()[1]), "reads no distance"),
    ],
)
def test_a_poor_set_up_is_refused_with_its_cause(views, message):
    with pytest.raises(Refusal, match=message):
        fit(*views())


@given(st.integers(0, 10**6), st.booleans())
def test_a_rigid_transform_is_recovered_and_is_never_a_reflection(seed, flat):
    rng = np.random.default_rng(seed)
    points, shift = rng.normal(size=(12, 3)) * (1, 1, not flat), rng.normal(size=3)
    turn = cv2.Rodrigues(rng.normal(size=3))[0]
    rotation, translation = rigid_transform(points, points @ turn.T + shift)
    assert np.allclose(rotation, turn)
    assert np.allclose(translation, shift)
    assert np.linalg.det(rigid_transform(points, points * (-1, 1, 1))[0]) == pytest.approx(1)


def test_undistortion_undoes_browns_formula():
    # The ray (0.5, 0) with k1 = 0.1 is seen at 0.5 x (1 + 0.1 x 0.25) = 0.5125.
    ray = lens.rays_through(np.array([200 + 400 * 0.5125, 100]), Intrinsics(400, 400, 200, 100), (0.1, 0, 0, 0, 0))
    assert ray == pytest.approx([0.5, 0, 1], abs=1e-6)
    ideal, coefficients = lens.sample_rays(), (0.1, -0.2, 0.003, -0.001, 0.05)
    seen = cv2.projectPoints(np.c_[ideal, ideal[:, 0] * 0 + 1], np.zeros(3), np.zeros(3), np.eye(3), coefficients)[0]
    assert lens.fit_distortion(ideal, seen.reshape(-1, 2)) == pytest.approx(coefficients, abs=1e-5)


@cache
def small_files():
    one = Photo(np.full((8, 9), 300, np.uint16), np.full((8, 9), 1500, np.uint16), Intrinsics(100, 100, 4, 4))
    with zipfile.ZipFile(io.BytesIO(one.to_zip())) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@given(st.sampled_from(["camera.json", "depth.png", "infrared.png"]), st.integers(0, 120), st.binary(max_size=4))
def test_damaged_files_are_read_or_refused(name, at, junk):
    data = small_files()[name]
    with suppress(Refusal):
        assert Photo.from_files(small_files() | {name: data[:at] + junk + data[at + 4 :]}).picture.shape == (8, 9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"second.jpg": b""}, "more than one infrared"),
        ({"infrared.png": cv2.imencode(".png", np.zeros((20, 30), np.uint8))[1].tobytes()}, "30 x 20 .* 9 x 8"),
        ({"camera.json": b'{"fx":99,"fy":99,"cx":4,"cy":4,"depth_unit_m":0.001,"distortion":[1]}'}, "five numbers"),
    ],
)
def test_wrong_files_are_refused(change, message):
    with pytest.raises(Refusal, match=message):
        Photo.from_files(small_files() | change)


def test_the_pdf_is_at_true_size_and_its_faces_match_back_to_back():
    pages = pypdf.PdfReader(io.BytesIO(chessboards_pdf())).pages
    squares = np.array([operands for operands, name in pages[1].get_contents().operations if name == b"re"], float)
    x, y, width, height = squares.T * 25.4 / 72
    assert (len(pages), len(squares)) == (6, 15)
    assert np.array(pages[0].mediabox[2:], float) * 25.4 / 72 == pytest.approx([297, 420], abs=0.01)
    assert np.r_[width, height] == pytest.approx(55, abs=0.001)
    assert set(zip(np.rint(x + 27.5), np.rint(y), strict=True)) == set(zip(np.rint(-x - 27.5), np.rint(y), strict=True))


HALF_SIZE = Lens(256, 212, 182.5)
ROOM = [
    Block(Placement.at((0, 0, 4)), (20, 20, 0.1)),
    Block(Placement.at((0, 0.9, 0)), (20, 0.1, 20)),
    Block(Placement.at((1.3, 0.2, 3.2)), (0.6, 1.4, 0.5)),
]


@cache
def room_at_set_up():
    one = photograph([*ROOM, *BOARDS], FRONT, HALF_SIZE, np.random.default_rng(3))
    return Background.from_json(json.loads(json.dumps(Background.of(one.depth_m, one.intrinsics, 1.55).to_json())))


@pytest.mark.parametrize(
    ("camera", "room", "has_moved"),
    [
        (Placement.at((0, 0, 0.003), (0.1, 0.1, 0)), ROOM, False),
        (FRONT, [*ROOM[:2], moved(ROOM[2], (-2.5, 0, -0.3))], False),
        (Placement.at((0, 0, 0), (1, 0, 0)), ROOM, True),
        (Placement.at((0, 0, 0), (0, 1, 0)), ROOM, True),
        (Placement.at((0, 0, 0), (0, 25, 0)), ROOM, True),
        (Placement.at((0, 0, 0.03)), ROOM, True),
        (Placement.at((0, -0.03, 0)), ROOM, True),
    ],
)
def test_a_moved_camera_is_noticed_and_a_moved_cupboard_is_not(camera, room, has_moved):
    patient = Block(Placement.at((0, 0.2, 1.55)), (0.5, 1.3, 0.3))
    now = photograph([*room, patient], camera, HALF_SIZE, np.random.default_rng(2))
    assert room_at_set_up().has_moved(now.depth_m, now.intrinsics) == has_moved


def test_a_camera_that_sees_no_room_says_so():
    assert not Background.of(np.zeros((144, 160)), SMALL_CAMERA.intrinsics, 1.5).usable
    assert Background.of(empty_room_m("back", SMALL_CAMERA, random_rig(0)), SMALL_CAMERA.intrinsics, 1.5).usable


@given(st.integers(0, 10**6), st.floats(-1e5, 1e5), st.floats(-2e-4, 2e-4))
def test_two_stations_clocks_are_matched_through_jitter_and_stalls(seed, offset_s, drift):
    rng = np.random.default_rng(seed)

    def delays_s(count):
        return 0.0005 + rng.exponential(0.003, count) + rng.uniform(0, 0.5, count) * (rng.random(count) < 0.2)

    def camera_to_server(camera, station):
        frames_s, asked_s = np.arange(0, 25, 1 / 30), np.arange(-30, 25, 0.5)
        answered_s = asked_s + delays_s(len(asked_s))
        trips = np.c_[station(asked_s), 1.8e9 + answered_s, station(answered_s + delays_s(len(asked_s)))]
        own = clocks.from_arrivals(camera(frames_s), station(frames_s + 0.06 + delays_s(len(frames_s))))
        return own.then(clocks.from_round_trips(trips.tolist(), station(25)))

    front = camera_to_server(lambda true_s: offset_s + (1 + drift) * true_s, lambda true_s: 500 + 1.00005 * true_s)
    timing = camera_to_server(lambda true_s: true_s, lambda true_s: 9e4 + 0.99992 * true_s).then(front.inverse())
    for back_s in (0, 25):
        miss_s = abs(timing.offset_s + (1 + timing.drift) * back_s - offset_s - (1 + drift) * back_s)
        assert miss_s < min(0.002, timing.doubt_s)
    assert timing.drift == pytest.approx(drift, abs=6e-5)


def test_a_network_that_is_congested_for_a_whole_capture_does_not_shift_the_clock():
    asked_s = np.arange(-15, 25, 0.5)
    out_s = np.where(asked_s < 0, 0.001, 2)
    timing = clocks.from_round_trips(np.c_[asked_s, 70 + asked_s + out_s, asked_s + out_s + 0.001].tolist(), 25)
    assert timing.offset_s + timing.drift * 25 == pytest.approx(70, abs=1e-6)
    assert 0.001 < timing.doubt_s < 0.005


def test_the_rig_command_writes_a_rig_json(tmp_path):
    for side, one in zip(("front", "back"), photos(), strict=True):
        (tmp_path / side).write_bytes(one.to_zip())
    command = ["rig", "fit", tmp_path / "front", tmp_path / "back", "--thickness-mm", 5, "--out", tmp_path / "rig.json"]
    assert support.run_json(*command)["residual_mm"] < 4.6
    assert error_mm(Rig.from_json(json.loads((tmp_path / "rig.json").read_text()))) < 1.5
