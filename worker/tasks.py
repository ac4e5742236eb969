"""What a worker process does. The job row is the truth; a message only wakes a worker."""

import atexit
import logging
import os
import threading
import time
import traceback
from collections.abc import Callable
from functools import partial
from importlib import import_module

from django.db import Error as DatabaseError
from django.db import connection
from django.db.models.functions import Now
from kombu.transport.sqlalchemy import Transport

from breathing.version import __version__
from patients.models import Job
from patients.models.operations import Lane, Worker
from worker import leases
from worker.waking import TASK, app

_LOOK_S = 2
_PRESENT_S = 5
logger = logging.getLogger(__name__)


def run_jobs(lane: str | None = None, worker: str | None = None) -> None:
    """Run jobs until none is left. A message that is lost or delivered twice therefore does no harm."""
    while job := leases.claim(lane, worker):
        started_s = time.monotonic()
        try:
            with leases.held(job) as report:
                _run(job, report)
        except leases.LeaseLost:
            logger.warning("Job %s was taken back from this worker.", job.pk)
        except Exception as error:
            # The exception's own words may quote a patient's file, so only its type and place are logged.
            cause = error.strerror or "" if isinstance(error, OSError) else ""
            place = "".join(traceback.format_tb(error.__traceback__))
            logger.error("Job %s failed with %s %s\n%s", job.pk, type(error).__name__, cause, place)
            if isinstance(error, DatabaseError):
                connection.close()
            leases.release(job, cause)
        else:
            leases.finish(job)
            logger.info("Job %s (%s) took %.1f s.", job.pk, job.kind, time.monotonic() - started_s)


def _run(job: Job, report: leases.Report) -> None:
    if job.kind == job.Kind.VALIDATION:
        import_module("worker.validating").validate(partial(report, "Measuring each pair"))
    else:
        import_module("worker.analysis" if job.kind == job.Kind.RESULT else "worker.monitoring").run_job(job, report)


def work(lane: str, name: str) -> None:
    """Be one worker, until the process is told to stop."""
    busy = threading.Lock()

    def look() -> None:
        with busy:
            # Any that still names this worker ended while the database could not be told.
            _despite_the_database(partial(leases.release_all, name))
            _despite_the_database(partial(run_jobs, lane, name))

    def say_present() -> None:
        about = {"lane": lane, "software_version": __version__, "seen_at": Now()}
        _despite_the_database(partial(Worker.objects.update_or_create, name=name, defaults=about))

    if lane == Lane.LIVE:
        for module in ("worker.analysis", "PyEMD"):  # now, so that the day's first patient does not wait for them
            import_module(module)
        # The default is a second. It cannot be a transport option, because this transport hands those to SQLAlchemy.
        Transport.polling_interval = 0.05
    elif hasattr(os, "nice"):
        os.nice(5)
    _repeat(say_present, _PRESENT_S)
    _repeat(look, _LOOK_S)  # unasked too: the broker may be down, and Celery can stay deaf after it is back
    app.task(name=TASK)(look)
    atexit.register(os._exit, 0)  # a job's thread may be deep in NumPy, which does not survive Python's own exit
    quiet = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    app.worker_main(["--quiet", "worker", "--pool=solo", f"--queues={lane}", f"--hostname={name}", *quiet])


def _despite_the_database(action: Callable[[], object]) -> None:
    try:
        action()
    except DatabaseError as error:  # its supervisor says so in the log, once
        logger.debug("The database failed with %s.", type(error).__name__)
        connection.close()


def _repeat(action: Callable[[], None], every_s: float) -> None:
    def loop() -> None:
        try:
            while True:
                action()
                time.sleep(every_s)
        except BaseException:
            logger.exception("The worker cannot go on.")
            os._exit(1)  # its supervisor starts another

    threading.Thread(target=loop, daemon=True).start()
