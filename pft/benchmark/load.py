"""Twenty staff browse a real server, while two stations capture and the queue never empties."""

import itertools
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from http.client import HTTPException
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pft.benchmark import clinic
from pft.benchmark.client import StaffClient
from pft.benchmark.clinic import running, wait_for
from pft.benchmark.figures import Row, row
from pft.web import claim_port

if TYPE_CHECKING:
    from patients.models import Camera, Session

_STAFF, _STATIONS, _QUEUED = 20, 2, 100
_READING_S = (1, 5)  # between one page and the next


def run() -> list[Row]:
    with clinic.place() as variables, ExitStack() as stack:
        clinic.open_clinic(variables)
        from patients.models import Job, Stream, Trial

        replay, pair = clinic.stored_pair()
        url = f"http://127.0.0.1:{(port := claim_port('127.0.0.1', 0))}"
        stack.enter_context(running("serve", "--port", port, "--camera", "none"))
        cameras = [_start_station(stack, url, replay, number) for number in range(_STATIONS)]
        clients = [StaffClient(url, sessionid=clinic.login_cookie(f"staff-{n}")) for n in range(_STAFF + _STATIONS)]
        wait_for("the stations", lambda: all(_is_ready(camera) for camera in cameras))
        clinic.queue_up(1, pair)
        wait_for("a first result", lambda: not Job.objects.unfinished().exists())
        trial = Trial.objects.get()
        pages = ["/", "/search/", *(one.get_absolute_url() for one in (trial, trial.session, trial.session.patient))]
        for client in clients[:_STAFF]:  # as a page about a patient does
            stack.enter_context(client.socket(f"/ws/patients/{trial.session.patient_id}/progress/"))
        sessions = [clinic.new_session() for _ in cameras]
        clinic.queue_up(_QUEUED, pair)

        began_s, used_s = time.monotonic(), clinic.processor_s("web")
        done, timings_s, errors = threading.Event(), list[float](), list[str]()
        with ThreadPoolExecutor(len(clients)) as pool:
            try:
                tasks = [pool.submit(_browse, client, pages, done, timings_s, errors) for client in clients[:_STAFF]]
                for seat in zip(clients[_STAFF:], sessions, cameras, strict=True):
                    tasks.append(pool.submit(_capture, *seat, done))
                ended = Stream.objects.filter(state="stored").exclude(acquisition__trial__state=Trial.State.QUEUED)
                wait_for("the captures", lambda: ended.count() == _STATIONS or any(task.done() for task in tasks))
            finally:
                done.set()
            for task in tasks:
                task.result()
        web_cores = (clinic.processor_s("web") - used_s) / (time.monotonic() - began_s)
        streams = list(Stream.objects.all())
        jobs = Job.objects.filter(trial__acquisition__isnull=False)
        waits = [job.started_at - job.created_at for job in jobs if job.started_at]
        # The replayed recording has gaps of its own, which `dropped` would count.
        frames, overruns = (sum(getattr(one, count) or 0 for one in streams) for count in ("frames", "overruns"))
        return [
            row(f"{_STAFF} staff: errors in {len(timings_s)} pages", len(errors), "errors", most=0),
            row(f"Frames dropped by us, of {frames}", overruns, "frames", most=0),
            row("Jobs still waiting at the end", Job.objects.unfinished().count(), "jobs", least=1),
            row("A page under that load, 95th percentile", 1000 * float(np.percentile(timings_s, 95)), "ms"),
            row("The web process under that load", web_cores, "cores"),
            row("A capture's wait for the worker, worst", max(waits).total_seconds(), "s"),
        ]


def _start_station(stack: ExitStack, url: str, replay: Path, number: int) -> "Camera":
    from django.utils import timezone

    from patients.models.station import Station, hash_of
    from worker.station.spool import Spool

    spool = Spool(replay.with_name(f"station-{number}"))
    station = Station.objects.create(name=f"Room {number}", token_hash=hash_of(spool.token()), paired_at=timezone.now())
    camera = station.cameras.create()
    stack.enter_context(running("station", url, "--camera", f"replay:{replay}", "--folder", spool.folder))
    return camera


def _is_ready(camera: "Camera") -> bool:
    camera.refresh_from_db()
    return camera.status_for() is camera.Status.READY


def _browse(
    client: StaffClient, pages: list[str], done: threading.Event, timings_s: list[float], errors: list[str]
) -> None:
    client.post("/search/", search="bench")
    for page in itertools.cycle(random.sample(pages, len(pages))):
        if done.wait(random.uniform(*_READING_S)):
            return
        began_s = time.perf_counter()
        try:
            if client.get(page).status != 200:
                errors.append(page)
        except (OSError, HTTPException):
            errors.append(page)
        timings_s.append(time.perf_counter() - began_s)


def _capture(client: StaffClient, session: "Session", camera: "Camera", done: threading.Event) -> None:
    """As the capture page does: hold its two sockets open, and press Start once there is a picture."""
    with (
        client.socket(f"/ws/sessions/{session.pk}/stations/{camera.pk}/") as page,
        client.socket(f"/ws/patients/{session.patient_id}/progress/"),
    ):
        wait_for("a picture", lambda: isinstance(page.recv(60), bytes))
        form = {"station": camera.pk, "test": "fvc", "stage": "pre"}
        wait_for("Start", lambda: client.post(f"/sessions/{session.pk}/capture/start/", None, **form).status == 200, 60)
        while not done.is_set():
            with suppress(TimeoutError):
                page.recv(0.5)
