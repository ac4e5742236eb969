"""The station program of version 0.1.0 against today's server, and its rows and its spool after an upgrade.

station-0.1.0.tar.xz holds that program unchanged. It was made in bash by:

    git archive b0c450f breathing pft/{__init__,__main__,startup}.py pft/cli worker/{__init__.py,station} \
        patients/{,capture/,monitoring/}__init__.py patients/capture/protocol.py \
        patients/monitoring/{following,limits}.py ':!breathing/'{interpretation,reference,simulation,validation} \
        | xz -9e > tests/operations/station-0.1.0.tar.xz
"""

import json
import tarfile
import uuid
from contextlib import ExitStack
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from breathing.monitoring import MonitorTraces
from breathing.recordings import native, open_recording
from breathing.recordings.rig import SIDES
from breathing.simulation import SMALL_CAMERA
from breathing.simulation.chessboards import photograph_set_up
from tests import support
from tests.operations.folders import CLINICS, succeed, unpack
from tests.operations.nurse import Nurse
from tests.support import PFT, ROOT, Running, Server, query, wait_until


class Clinic(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.spool, self.released = folder, folder / "station", folder / "released"
        with tarfile.open(Path(__file__).with_name("station-0.1.0.tar.xz")) as archive:
            archive.extractall(self.released, filter="data")
        trial = support.simulated(cameras=2)
        for side in SIDES:
            recording = trial.recording(side=side)
            recording.frames = islice(recording.frames, 120)
            native.write(recording, folder / f"{side}.pftr")
            boards = photograph_set_up(trial.rig, side, SMALL_CAMERA, np.random.default_rng(0))
            (folder / f"{side}-boards.zip").write_bytes(boards.to_zip())
        self.server = self.enter_context(Server(folder / "data", "--camera", "none"))
        self.ask = partial(query, self.server.folder)
        self.nurse = Nurse(self.server.url).create_account(self.server.first_account_url)
        self.session = self.nurse.new_session()

    def start_station(self, code):
        cameras = [f"--camera=replay:{self.folder / side}.pftr" for side in SIDES]
        command = [*PFT, "station", self.server.url, *cameras, "--folder", self.spool]
        self.station = self.enter_context(Running(command, cwd=code, PYTHONPATH=code))

    def pair(self):
        self.nurse.accepted("/stations/", code=self.station.wait_for(r"code (\w+)")[1])

    def wait_until_ready(self):
        wait_until(lambda: self.nurse.get("/stations/").text.count(">Ready<") == 2)
        self.front, self.back = (key for (key,) in self.ask("select id from patients_camera order by position"))

    def start_trial(self, **more):
        reply = self.nurse.post(f"{self.session}capture/start/", station=self.front, test="fvc", stage="pre", **more)
        assert reply.status == 200, reply.text

    def start_monitoring(self):
        self.ask("update patients_camera set session_id = null")  # as when the capture page is closed
        form = {"submission": uuid.uuid4(), "limit_s": 60, "method": "kinres", "keep_frames": "on"}
        return self.nurse.accepted("/patients/1/monitoring/station/", station=self.back, **form)

    def spooled(self, pattern="*-*"):
        return list(self.spool.rglob(pattern))

    def frames_in(self, name):
        with open_recording(self.server.folder / "files" / name) as recording:
            return len(list(recording.frames))

    def delivered(self):
        """Once the spool is empty: the frames of the last trial and monitoring, and the samples of the latter."""
        wait_until(lambda: not self.spooled())
        assert set(self.ask("select state from patients_stream")) == {("stored",)}
        (trial,) = self.ask("select recording from patients_trial order by id")[-1]
        frames, traces = self.ask("select recording, traces from patients_monitoringsession order by id")[-1]
        samples = len(MonitorTraces.from_bytes((self.server.folder / "files" / traces).read_bytes()).time_s)
        return self.frames_in(trial), self.frames_in(frames), samples


def test_the_released_station_delivers_all_that_it_records_and_a_new_one_sends_what_it_left(tmp_path):
    with Clinic(tmp_path) as clinic:
        ask, nurse = clinic.ask, clinic.nurse
        clinic.start_station(clinic.released)
        clinic.pair()
        clinic.wait_until_ready()
        assert ask("select software_version from patients_station") == [("0.1.0",)]

        nurse.accepted("/rigs/new/", name="Room", thickness_mm=5, front_station=clinic.front, back_station=clinic.back)
        with nurse.socket(f"/ws{clinic.session}stations/{clinic.front}/") as page:
            clinic.start_trial(two_cameras="on")
            wait_until(lambda: isinstance(news := page.recv(30), str) and json.loads(news).get("samples"))
        wait_until(lambda: ask("select state from patients_stream") == [("stored",)] * 2)
        for name, count in ask("select recording, frames from patients_stream"):
            assert clinic.frames_in(name) == count > 60
        assert nurse.get("/trials/1/two-cameras.zip").status == 200

        for code in (clinic.released, ROOT):
            with nurse.socket(f"/ws{clinic.start_monitoring()}") as page:
                clinic.start_trial()
                wait_until(lambda: json.loads(page.recv(30)).get("picture"))
            nurse.accepted("/stations/1/revoke/")  # so that it can send neither
            wait_until(lambda: len(clinic.spooled("*-*.json")) == 2 and clinic.spooled("*.traces"))
            clinic.station.stop()
            assert ask("select count(*) from patients_stream where state = 'recording'") == [(2,)]
            kept = [clinic.frames_in(*clinic.spooled(pattern)) for pattern in ("*.pftr", "*.frames")]
            clinic.start_station(code)
            clinic.pair()
            *frames, samples = clinic.delivered()
            assert (frames, min(*frames, samples) > 0) == (kept, True)
            clinic.wait_until_ready()
            assert "Traceback" not in clinic.station.output

        assert ask("select software_version <> '0.1.0' from patients_station") == [(1,)]
        assert ask("select count(*) from patients_trial") == [(3,)]
        wait_until(lambda: not ask("select 1 from patients_job where state in ('queued', 'running')"))
        assert set(ask("select state from patients_job")) == {("done",)}
    assert "Traceback" not in clinic.server.output


def test_the_released_rows_of_two_cameras_become_one_station_with_streams(tmp_path):
    unpack(CLINICS[0], tmp_path)
    ask, front, back, unsent = partial(query, tmp_path / "data"), *(uuid.uuid4().hex for _ in range(3))
    ask(
        "insert into patients_station (id, name, token_hash, code, camera, software_version, front_token_hash, side, "
        "rig_id, channel, problem) select 5, 'Its back', 'own', '', 'replay', '0.1.0', token_hash, 'back', 1, '', '' "
        "from patients_station"
    )
    for key, station, state, links in (
        (front, 1, "stored", "3, 1, null"),
        (back, 5, "uploading", f"null, null, '{front}'"),
        (unsent, 1, "recording", "null, null, null"),
    ):
        ask(
            "insert into patients_capture (id, station_id, state, trial_id, rig_id, front_id, session_id, test, stage, "
            f"calibrating, camera, traces, recording, problem, created_at) values ('{key}', {station}, '{state}', "
            f"{links}, 2, 'fvc', 'pre', false, 'replay', '', '', '', '2026-03-04')"
        )
    ask(
        "update patients_monitoringsession set station_id = 5, problem = 'The station could not be reached at the end,'"
    )
    ((night,),), ((recording,),) = (
        ask("select submission from patients_monitoringsession"),
        ask("select recording from patients_trial where id = 3"),
    )
    assert support.run("migrate", PFT_DATA_DIR=tmp_path / "data").returncode == 0

    assert ask("select id from patients_station") == [(1,)]
    cameras = ask("select id, station_id, position, released_token_hash, rig_id, side from patients_camera order by 1")
    assert cameras == [(1, 1, 0, "", None, ""), (5, 1, 1, "own", 1, "back")]
    assert set(ask("select id, acquisition_id, camera_id, side, state, recording from patients_stream")) == {
        (front, front, 1, "front", "stored", recording),
        (back, front, 5, "back", "uploading", ""),
        (unsent, unsent, 1, "front", "recording", ""),
        (night, night, 5, "front", "unheard", ""),
    }
    assert set(ask("select id, purpose, session_id, trial_id, rig_id, monitoring_id from patients_acquisition")) == {
        (front, "trial", 2, 3, 1, None),
        (unsent, "trial", 2, None, None, None),
        (night, "monitoring", None, None, None, 1),
    }
    assert succeed("check", PFT_DATA_DIR=tmp_path / "data")["problems"] == []
