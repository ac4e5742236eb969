"""Two single-threaded workers against one, on a queue of full-size paired trials."""

from contextlib import ExitStack

from breathing.errors import Refusal
from pft.benchmark.clinic import open_clinic, place, processor_s, queue_up, running, stored_pair, wait_for
from pft.benchmark.figures import Row, row

_JOBS = 12


def run() -> list[Row]:
    with place() as variables:
        open_clinic(variables)
        from patients.models import Trial

        path, pair = stored_pair()
        (one_s, job_s), (two_s, _) = (_clear_a_queue(workers, pair) for workers in (1, 2))
        if failed := Trial.objects.exclude(state=Trial.State.DONE).first():
            raise Refusal(f"A trial of the benchmark was not measured. {failed.message}")
        return [
            row(f"Two workers against one, on {_JOBS} paired trials", one_s / two_s, "x", least=1.7),
            row("Processor time for an uploaded pair", job_s, "s"),
            row("Size of its recording", path.stat().st_size / 1e6, "MB"),
            row("Size of its traces", Trial.objects.latest("pk").traces.size / 1e6, "MB"),
        ]


def _clear_a_queue(workers: int, pair: dict[str, str]) -> tuple[float, float]:
    """The seconds from the first claim, once every worker has started, and the processor's seconds for a job."""
    from django.utils import timezone

    from patients.models import Job
    from patients.models.operations import Worker

    with ExitStack() as stack:
        for _ in range(workers):
            stack.enter_context(running("worker", "--lane", "live"))
        wait_for("the workers", lambda: Worker.objects.count() == workers)
        for count in (workers, _JOBS):  # a first job each, to warm them
            began, used_s = timezone.now(), processor_s("worker")
            queue_up(count, pair)
            wait_for("the queue", lambda: not Job.objects.unfinished().exists())
        first = Job.objects.filter(created_at__gte=began).earliest("started_at")
        return (timezone.now() - (first.started_at or began)).total_seconds(), (processor_s("worker") - used_s) / _JOBS
