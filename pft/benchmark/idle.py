"""What a clinic with nothing to do costs, and how soon it then starts on a job."""

import time
from statistics import median

from pft.benchmark.clinic import new_session, open_clinic, place, processor_s, running, wait_for
from pft.benchmark.figures import Row, row

_IDLE_S, _JOBS = 30, 9
_PROGRAMS = ("serve", "web", "worker", "long-worker")


def run() -> list[Row]:
    with place() as variables:
        open_clinic(variables)
        from patients.models import Job
        from patients.models.operations import Worker

        with running("serve", "--port", 0, "--camera", "none"):
            wait_for("the worker", Worker.objects.exists)
            Job.objects.create(kind=Job.Kind.VALIDATION)  # which starts the second worker
            waits_s = [_wait_for_a_worker_s() for _ in range(_JOBS)]
            used_s = processor_s(*_PROGRAMS)
            time.sleep(_IDLE_S)
            share = (processor_s(*_PROGRAMS) - used_s) / _IDLE_S
        return [
            row("An idle clinic, of one core", 100 * share, "%", most=1),
            row("From a trial's entry to the start of its job", 1000 * median(waits_s), "ms", most=200),
        ]


def _wait_for_a_worker_s() -> float:
    from patients.models import Job
    from patients.trials.submit import add_trial

    time.sleep(0.5)
    add_trial(new_session(), "fvc", typed_values={"fvc": 4.5})
    wait_for("the job", lambda: not Job.objects.unfinished().exists())
    job = Job.objects.latest("pk")
    assert job.started_at
    return (job.started_at - job.created_at).total_seconds()
