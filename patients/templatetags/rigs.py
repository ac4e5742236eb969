import math
from typing import Any

from django import template

from breathing.errors import Refusal
from breathing.report.plot import LEFT
from breathing.report.walls import WIDTH, wall_chart
from patients.capture.timing import back_to_front
from patients.models import Acquisition, Trial

register = template.Library()


@register.simple_tag
def two_walls(trial: Trial) -> dict[str, Any] | None:
    """What the trial's page shows of a recording from two cameras."""
    try:
        traces = trial.load_traces() if trial.traces else None
    except (Refusal, FileNotFoundError):  # the rest of the page does not need them
        return None
    if traces is None or traces.back is None:
        return None
    chart, end_s = wall_chart(traces)
    acquisition = Acquisition.objects.filter(trial=trial).exclude(rig=None).first()
    timing = back_to_front(acquisition) if acquisition else None
    return {
        "chart": chart,
        "time_axis": f"{LEFT} {WIDTH / end_s}",  # where time zero is drawn, and the length of a second
        "rig": traces.rig,
        "back": acquisition and acquisition.back,
        "clock": timing and {"doubt_ms": math.ceil(1000 * timing.doubt_s), "drift_ppm": 1e6 * timing.drift},
    }
