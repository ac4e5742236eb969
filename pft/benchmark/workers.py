"""Two single-threaded workers against one, on a queue of full-size paired trials."""

from contextlib import ExitStack

from breathing.errors import Refusal
from pft.benchmark.clinic import Row, open_clinic, place, queue_up, row, running, stored_pair, wait_for

_JOBS = 12


def run() -> list[Row]:
    with place() as variables:
        open_clinic(variables)
        from patients.models import Trial

        path, pair = stored_pair()
        one_s, two_s = (_clear_a_queue(workers, pair) for workers in (1, 2))
        if failed := Trial.objects.exclude(state=Trial.State.DONE).first():
            raise Refusal(f"A trial of the benchmark was not measured. {failed.message}")
        return [
            row(f"Two workers against one, on {_JOBS} paired trials", one_s / two_s, "x", least=1.7),
            row("One worker's time for an uploaded pair", one_s / _JOBS, "s"),
            row("Size of its recording", path.stat().st_size / 1e6, "MB"),
            row("Size of its traces", Trial.objects.latest("pk").traces.size / 1e6, "MB"),
        ]


def _clear_a_queue(workers: int, pair: dict[str, str]) -> float:
    """In seconds, from the first claim, once every worker has started."""
    from django.utils import timezone

    from patients.models import Job
    from patients.models.operations import Worker

    with ExitStack() as stack:
        for _ in range(workers):
            stack.enter_context(running("worker", "--lane", "live"))
        wait_for("the workers", lambda: Worker.objects.count() == workers)
        for count in (workers, _JOBS):  # a first job each, to warm them
            began = timezone.now()
            queue_up(count, pair)
            wait_for("the queue", lambda: not Job.objects.unfinished().exists())
        first = Job.objects.filter(created_at__gte=began).earliest("started_at")
        return (timezone.now() - (first.started_at or began)).total_seconds()
