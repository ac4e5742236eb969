"""Live capture, through a real server, station, worker and browser, with simulated recordings as cameras."""

import datetime
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cv2
import numpy as np

from breathing.errors import Refusal
from breathing.frames import Recording
from breathing.recordings import native, open_recording
from breathing.recordings.rig import SIDES
from breathing.rig import find_boards
from breathing.simulation import KINECT_V2, Lens, random_person, random_rig, simulate_trial
from breathing.simulation.chessboards import THICKNESS_MM, photograph_set_up
from pft import startup
from pft.benchmark.figures import row

if TYPE_CHECKING:
    from patients.models import Acquisition, Session

_RIG = random_rig(0)
_LENSES = (KINECT_V2, Lens(848, 480, 425.0))
# Notes when each frame's sample is drawn, and when the second trial's values appear.
_STOPWATCH = """() => {
  window.timing = { delays: [], last: 0, result: 0 };
  document.getElementById("capture").addEventListener("drawn", ({ detail }) => {
    if (detail.samples && detail.arrived_s > timing.last) timing.delays.push(Date.now() / 1000 - detail.arrived_s);
    timing.last = Math.max(timing.last, detail.arrived_s ?? 0);
  });
  new MutationObserver(() => {
    const shown = document.querySelector("#latest:has([data-measure]) h2")?.textContent.includes("Trial 2");
    if (shown && !timing.result) timing.result = Date.now() / 1000;
  }).observe(document.body, { childList: true, subtree: true });
}"""


def size_against_png(path: Path) -> dict[str, Any]:
    """The first frames of a real recording, in the product's format and as OpenCV's default PNGs."""
    with open_recording(path) as recording, tempfile.TemporaryDirectory() as folder:
        frames = list(islice(recording.frames, 30))
        native.write(Recording(recording.intrinsics, iter(frames)), out := Path(folder) / "frames")
        png_bytes = sum(len(cv2.imencode(".png", frame.depth)[1]) for frame in frames)
        return row(f"Size of {path.name} against its PNGs", out.stat().st_size / png_bytes, "x", 0.75)


def run() -> list[dict[str, Any]]:
    try:
        import psutil  # noqa: F401
        from playwright.sync_api import sync_playwright  # noqa: F401
    except ImportError as error:
        raise Refusal(
            "The live benchmark drives a browser. Run scripts/test once to install one, or choose another part."
        ) from error
    with tempfile.TemporaryDirectory() as folder:
        os.environ["PFT_DATA_DIR"] = folder
        startup.start_django()
        from django.core.management import call_command

        call_command("migrate", verbosity=0)
        prepared = [(lens, *_prepare(lens, cameras, Path(folder))) for cameras in (1, 2) for lens in _LENSES]
        return [row for case in prepared for row in _measure(*case)]


def _prepare(lens: Lens, cameras: int, folder: Path) -> tuple[list[Path], "Session"]:
    """A recording for each camera to replay, and a session whose patient they calibrate."""
    from django.core.files.base import ContentFile, File
    from django.utils import timezone

    from patients.models import Patient
    from patients.trials.submit import add_trial

    name = f"{'Two cameras, ' * (cameras == 2)}{lens.width} x {lens.height}"
    trial = simulate_trial(random_person(0), "fvc", 0, lens=lens, rig=_RIG if cameras == 2 else None)
    replays = [folder / f"{name} {side}{native.SUFFIX}" for side in SIDES[:cameras]]
    with zipfile.ZipFile(paired := folder / "paired.zip", "w") as archive:
        archive.writestr("rig.json", json.dumps(_RIG.to_json()))
        for side, replay in zip(SIDES, replays, strict=False):
            native.write(trial.recording(side=side), replay)
            archive.write(replay, side + native.SUFFIX)
    born = datetime.date(1970, 1, 1)
    patient = Patient.objects.create(
        record_number=name, family_name="Benchmark", birth_date=born, sex="F", simulated=True
    )
    session = patient.sessions.create(date=timezone.localdate(), height_cm=170, weight_kg=70)
    with (paired if cameras == 2 else replays[0]).open("rb") as file:
        reading = ContentFile(trial.spirometer_csv(), "a.csv")
        add_trial(session, "fvc", recording=File(file, Path(file.name).name), spirometer_file=reading)
    return replays, session


def _measure(lens: Lens, replays: list[Path], session: "Session") -> list[dict[str, Any]]:
    from django.test import Client

    from patients.models import Job, Staff, Stream

    size = session.patient.record_number
    (client := Client()).force_login(Staff.objects.get_or_create(username="benchmark")[0])
    # The browser has a thread of its own, because Django will not work beside Playwright's event loop.
    with _serving(replays) as (url, server_id), ThreadPoolExecutor(1) as pool:
        while Job.objects.unfinished().exists():
            time.sleep(0.2)
        if len(replays) == 2:
            _set_up_rig(lens)
        page_url, cookie = f"{url}/sessions/{session.pk}/capture/", client.cookies["sessionid"].value
        timing, growth = pool.submit(_capture, page_url, cookie, server_id).result()
    streams = Stream.objects.filter(acquisition__session=session)
    frames, overruns = (sum(getattr(one, count) or 0 for one in streams) for count in ("frames", "overruns"))
    rows = [
        row(f"{size}: frames dropped by us, of {frames}", overruns, "frames", 0),
        row(f"{size}: frame to curve, 95th percentile", 1000 * float(np.percentile(timing["delays"], 95)), "ms", 150),
        row(f"{size}: frame to curve, worst", 1000 * max(timing["delays"]), "ms", 150),
        row(f"{size}: last frame to result", timing["result"] - timing["last"], "s", 1),
        row(f"{size}: memory late in the capture against early", growth, "x", 1.1),
    ]
    if len(replays) == 2:
        error_ms = _clock_error_ms(session.acquisitions.get())
        rows.append(row(f"{size}: error between the cameras' clocks", error_ms, "ms", 33))
    return rows


def _set_up_rig(lens: Lens) -> None:
    from patients.models import Camera
    from patients.rigs.setting_up import store_rig

    views = [find_boards(photograph_set_up(_RIG, side, lens, np.random.default_rng(0))) for side in SIDES]
    for _ in range(600):
        cameras = list(Camera.objects.all())
        if [camera.status_for() for camera in cameras] == [Camera.Status.READY] * 2:
            store_rig("Benchmark", views, THICKNESS_MM, cameras)
            return
        time.sleep(0.1)
    raise Refusal("The benchmark's two cameras did not become ready. Close other programs, and run it again.")


def _clock_error_ms(acquisition: "Acquisition") -> float:
    """The two replays are truly on one clock, so any offset that was found is an error."""
    from patients.capture.timing import back_to_front

    timing, traces = back_to_front(acquisition), acquisition.trial and acquisition.trial.load_traces()
    if not (timing and traces and traces.back):
        raise Refusal(f"The benchmark's back camera was not used. {' '.join(traces.warnings) if traces else ''}")
    return 1000 * max(abs(timing.offset_s + timing.drift * time_s) for time_s in (0, traces.time_s[-1]))


@contextmanager
def _serving(replays: list[Path]) -> Iterator[tuple[str, int]]:
    command = [sys.executable, "-m", "pft", "serve", "--port", "0", *(f"--camera=replay:{one}" for one in replays)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = re.search(r"(http\S+)/", server.stdout.readline() if server.stdout else "")
            if address is None:
                raise Refusal("The benchmark's server did not start. Its own message is above.")
            yield address[1], server.pid
        finally:
            server.terminate()
            server.communicate()


def _capture(url: str, cookie: str, server_id: int) -> tuple[dict[str, Any], float]:
    """The page's timings, and the growth in memory of the station and the web server together."""
    import psutil
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.context.add_cookies([{"name": "sessionid", "value": cookie, "url": url.split("/sessions/")[0]}])
        page.set_default_timeout(120_000)
        page.goto(url)
        page.get_by_text("Well placed.").wait_for()
        page.get_by_label("With a spirometer").uncheck()
        page.evaluate(_STOPWATCH)
        page.locator("#go").click()
        watched = [child for child in psutil.Process(server_id).children() if {"web", "station"} & set(child.cmdline())]
        memory, deadline = [], time.monotonic() + 150
        while not page.evaluate("timing.result"):
            if time.monotonic() > deadline:
                raise Refusal(
                    f"The benchmark's capture gave no result. The page says: {page.locator('main').inner_text()}"
                )
            memory.append(sum(child.memory_info().rss for child in watched))
            page.wait_for_timeout(1000)
        return page.evaluate("timing"), memory[-2] / memory[len(memory) // 4]
