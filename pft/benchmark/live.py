"""Live capture, through a real server, station, worker and browser, with a simulated recording as the camera."""

import datetime
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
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
from breathing.simulation import KINECT_V2, Lens, random_person, simulate_trial
from pft import startup

if TYPE_CHECKING:
    from patients.models import Session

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


def _row(name: str, value: float, unit: str, most: float) -> dict[str, Any]:
    return {
        "name": name,
        "value": round(value, 3),
        "unit": unit,
        "target": f"at most {most:g}",
        "met": bool(value <= most),
    }


def size_against_png(path: Path) -> dict[str, Any]:
    """The first frames of a real recording, in the product's format and as OpenCV's default PNGs."""
    with open_recording(path) as recording, tempfile.TemporaryDirectory() as folder:
        frames = list(islice(recording.frames, 30))
        native.write(Recording(recording.intrinsics, iter(frames)), out := Path(folder) / "frames")
        png_bytes = sum(len(cv2.imencode(".png", frame.depth)[1]) for frame in frames)
        return _row(f"Size of {path.name} against its PNGs", out.stat().st_size / png_bytes, "x", 0.75)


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
        prepared = [_prepare(lens, Path(folder)) for lens in _LENSES]
        return [row for replay, session in prepared for row in _measure(replay, session)]


def _prepare(lens: Lens, folder: Path) -> tuple[Path, "Session"]:
    """A recording to replay, and a session whose patient it calibrates."""
    from django.core.files.base import ContentFile, File
    from django.utils import timezone

    from patients.models import Patient
    from patients.trials.submit import add_trial

    trial = simulate_trial(random_person(0), "fvc", 0, lens=lens)
    native.write(trial.recording(), replay := folder / f"{lens.width} x {lens.height}{native.SUFFIX}")
    born = datetime.date(1970, 1, 1)
    patient = Patient.objects.create(
        record_number=replay.stem, family_name="Benchmark", birth_date=born, sex="F", simulated=True
    )
    session = patient.sessions.create(date=timezone.localdate(), height_cm=170, weight_kg=70)
    with replay.open("rb") as file:
        add_trial(
            session,
            "fvc",
            recording=File(file, replay.name),
            spirometer_file=ContentFile(trial.spirometer_csv(), "a.csv"),
        )
    return replay, session


def _measure(replay: Path, session: "Session") -> list[dict[str, Any]]:
    from django.test import Client

    from patients.models import Capture, Job, Staff

    size = replay.stem
    (client := Client()).force_login(Staff.objects.get_or_create(username="benchmark")[0])
    # The browser has a thread of its own, because Django will not work beside Playwright's event loop.
    with _serving(replay) as (url, server_id), ThreadPoolExecutor(1) as pool:
        while Job.objects.unfinished().exists():
            time.sleep(0.2)
        page_url, cookie = f"{url}/sessions/{session.pk}/capture/", client.cookies["sessionid"].value
        timing, growth = pool.submit(_capture, page_url, cookie, server_id).result()
    capture = Capture.objects.get(session=session)
    return [
        _row(f"{size}: frames dropped by us, of {capture.frames}", capture.overruns or 0, "frames", 0),
        _row(f"{size}: frame to curve, 95th percentile", 1000 * float(np.percentile(timing["delays"], 95)), "ms", 150),
        _row(f"{size}: frame to curve, worst", 1000 * max(timing["delays"]), "ms", 150),
        _row(f"{size}: last frame to result", timing["result"] - timing["last"], "s", 1),
        _row(f"{size}: memory late in the capture against early", growth, "x", 1.1),
    ]


@contextmanager
def _serving(replay: Path) -> Iterator[tuple[str, int]]:
    command = [sys.executable, "-m", "pft", "serve", "--port", "0", "--camera", f"replay:{replay}"]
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
