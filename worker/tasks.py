"""The Celery application. The job row is the truth; a message only wakes a worker."""

import logging
import traceback
from functools import partial
from importlib import import_module
from typing import Any

from celery import Celery
from celery.signals import worker_init
from kombu.transport.sqlalchemy import Transport

from worker import leases

app = Celery("pft")
app.config_from_object("django.conf:settings", namespace="CELERY")
# The default is a second. It cannot be a transport option, because this transport hands those to SQLAlchemy.
Transport.polling_interval = 0.05
logger = logging.getLogger(__name__)


@worker_init.connect
def _load_the_science(**_: Any) -> None:
    """Now, so that the first patient of the day does not wait for it."""
    for module in ("worker.analysis", "PyEMD"):
        import_module(module)


@app.task
def run_jobs() -> None:
    """Run jobs until none is left. A message that is lost or delivered twice therefore does no harm."""
    from worker.analysis import run_job
    from worker.validating import validate

    while job := leases.claim():
        try:
            with leases.held(job) as report:
                if job.kind == job.Kind.RESULT:
                    run_job(job, report)
                elif job.kind == job.Kind.MONITORING:
                    import_module("worker.monitoring").run_job(job, report)
                else:
                    validate(partial(_let_patients_go_first, report))
        except Exception as error:
            # The exception's own words may quote a patient's file, so only its type and place are logged.
            logger.error(
                "Job %s failed with %s\n%s",
                job.pk,
                type(error).__name__,
                "".join(traceback.format_tb(error.__traceback__)),
            )
            leases.release(job)
        else:
            leases.finish(job)


def _let_patients_go_first(report: leases.Report, share: float) -> None:
    """A validation is long, and the one worker must not keep a live result waiting for it."""
    report("Measuring each pair", share)
    run_jobs()


def wake() -> None:
    run_jobs.delay()
