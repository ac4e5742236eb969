"""Against a stand-in with the names and signatures of pyorbbecsdk2 2.1.2. The real SDK is never started."""

import sys
from pathlib import Path
from types import ModuleType
from types import SimpleNamespace as Thing
from xml.etree import ElementTree

import numpy as np
import pytest
from rosbags import rosbag1
from rosbags.typesys import Stores, get_typestore

from breathing import cameras
from breathing.errors import Refusal
from breathing.frames import Intrinsics
from breathing.recordings import open_recording


def enumeration(*names):
    return Thing(**{name: name for name in names})


def frame(pixels, time_us=0):
    return Thing(
        get_data=lambda: pixels.view(np.uint8).ravel(),
        get_height=lambda: pixels.shape[0],
        get_width=lambda: pixels.shape[1],
        get_timestamp_us=lambda: time_us,
        get_depth_scale=lambda: 0.25,
    )


class Sdk(ModuleType):
    """It is also its own context, device list, device and pipeline."""

    OBError = type("OBError", (Exception,), {})
    OBSensorType = enumeration("DEPTH_SENSOR", "IR_SENSOR", "LEFT_IR_SENSOR")
    OBFormat = enumeration("Y8", "Y16")
    OBPermissionType = enumeration("PERMISSION_WRITE")
    OBPropertyID = enumeration("OB_PROP_DEPTH_MIRROR_BOOL", "OB_PROP_IR_MIRROR_BOOL", "OB_PROP_LASER_CONTROL_INT")

    def __init__(self):
        super().__init__("pyorbbecsdk")
        self.serials, self.stereo, self.in_use, self.frames_left = ["A1", "B2"], False, False, 10**6
        self.scans, self.properties, self.streams, self.opened, self.running = [], {}, [], None, False
        self.buffer = np.zeros((2, 3), np.uint16)  # the SDK uses its buffers again
        self.set_bool_property = self.set_int_property = self.properties.__setitem__

    def Context(self, settings=None):
        self.scans.append(ElementTree.fromstring(Path(settings).read_text()).findtext("Device/EnumerateNetDevice"))
        return self

    def query_devices(self):
        return self

    def get_count(self):
        return len(self.serials)

    def get_device_serial_number_by_index(self, index):
        return self.serials[index]

    def get_device_by_index(self, index):
        if self.in_use:
            raise self.OBError("uvc_open failed")
        self.opened = self.serials[index]
        return self

    def is_property_supported(self, name, permission):
        return self.stereo or "LASER" not in name

    def get_sensor_list(self):
        kinds = ["DEPTH_SENSOR", "LEFT_IR_SENSOR" if self.stereo else "IR_SENSOR"]
        return Thing(get_count=lambda: 2, get_type_by_index=kinds.__getitem__)

    def Pipeline(self, device):  # with no device, the real one would make a context of its own
        return device

    def Config(self):
        return Thing(enable_stream=self.streams.append)

    def get_stream_profile_list(self, kind):
        depth = Thing(
            get_intrinsic=lambda: Thing(fx=500, fy=501, cx=320, cy=288),
            get_distortion=lambda: Thing(k1=0, k2=0, k3=0, k4=0.3, k5=0, k6=0, p1=0.002, p2=0),
            get_width=lambda: 3,
            get_height=lambda: 2,
            get_fps=lambda: 30,
        )
        return Thing(
            get_default_video_stream_profile=lambda: depth, get_video_stream_profile=lambda *mode: (kind, *mode)
        )

    def start(self, config):
        self.running, self.count = True, 0

    def stop(self):
        self.running = False

    def wait_for_frames(self, timeout_ms):
        self.count += 1
        if self.count > self.frames_left:
            return None
        dotted = self.stereo and self.properties.get("OB_PROP_LASER_CONTROL_INT", 1)
        self.buffer[:] = 0 if self.stereo and not dotted else 6000
        self.buffer[0, 0] = self.count
        infrared = frame(np.full((2, 3), 255 if dotted else 70, np.uint8 if self.stereo else np.uint16))
        return Thing(
            get_depth_frame=lambda: frame(self.buffer, 40_000 * self.count) if self.count > 1 else None,
            get_ir_frame=lambda: None if self.stereo else infrared,
            get_left_ir_frame=lambda: infrared if self.stereo else None,
        )


@pytest.fixture
def sdk(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyorbbecsdk", sdk := Sdk())
    monkeypatch.setattr(cameras, "find_spec", lambda package: package == "pyorbbecsdk" or None)
    return sdk


def test_frames_until_it_is_unplugged_and_again_with_no_scan_of_the_network(sdk):
    sdk.frames_left = 3
    for name, serial in (("orbbec:B2", "B2"), ("auto", "A1")):
        with cameras.open_camera(name) as recording:
            frames = [next(recording.frames) for _ in range(2)]
            with pytest.raises(Refusal, match="stopped sending"):
                next(recording.frames)
        assert recording.intrinsics == Intrinsics(500, 501, 320, 288, 0.00025)
        assert [(one.time_s, one.depth[0].tolist()) for one in frames] == [
            (0.08, [2, 6000, 6000]),
            (0.12, [3, 6000, 6000]),
        ]
        assert (sdk.opened, sdk.running, sdk.properties["OB_PROP_DEPTH_MIRROR_BOOL"]) == (serial, False, False)
    assert sdk.scans == ["false"]


@pytest.mark.parametrize(
    ("state", "words"),
    [({"serials": ["A1"]}, "No Orbbec camera B2"), ({"in_use": True}, "Close other"), ({"frames_left": 0}, "cables")],
)
def test_a_camera_that_cannot_be_had_gets_its_remedy(sdk, state, words):
    vars(sdk).update(state)
    with pytest.raises(Refusal, match=words), cameras.open_camera("orbbec:B2"):
        pass
    assert not sdk.running


@pytest.mark.parametrize(
    ("stereo", "stream"), [(False, ("IR_SENSOR", 3, 2, "Y16", 30)), (True, ("LEFT_IR_SENSOR", 3, 2, "Y8", 30))]
)
def test_a_photograph_has_depth_and_no_dots(sdk, stereo, stream):
    sdk.stereo = stereo
    photo = cameras.take_photo("orbbec")
    assert (photo.picture[1, 1], photo.depth_m[1, 1], sdk.streams[1]) == (70, pytest.approx(1.5), stream)
    # 1 / (1 + 0.3 r²) is 1 - 0.3 r² + 0.09 r⁴ - ...
    assert photo.distortion[:4] == pytest.approx((-0.3, 0.09, 0.002, 0), abs=0.003)
    assert sdk.properties.get("OB_PROP_LASER_CONTROL_INT", 1) == 1


def test_its_bag_is_not_mistaken_for_a_realsenses(tmp_path):
    with rosbag1.Writer(tmp_path / "orbbec.bag") as bag:
        types = get_typestore(Stores.ROS1_NOETIC)
        bag.write(bag.add_connection("/cam/sensor_3/frameType_3", "sensor_msgs/msg/Image", typestore=types), 1, b"")
    with pytest.raises(Refusal, match="pft record --camera orbbec"), open_recording(tmp_path / "orbbec.bag"):
        pass
