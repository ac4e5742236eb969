from typing import Any

from django import template

from patients.models import Trial
from patients.storage import DamagedFile

register = template.Library()


@register.inclusion_tag("storage/faults.html")
def file_faults(trial: Trial) -> dict[str, Any]:
    """A recording is too large to check for every page. A trial that has failed gives its own reason."""
    faults = {}
    for field in ("traces", "spirometer_file") if trial.state not in (Trial.State.FAILED, Trial.State.QUEUED) else ():
        try:
            if file := getattr(trial, field):
                file.storage.open(file.name).close()
        except DamagedFile as fault:
            faults[field] = str(fault)
        except OSError:  # the store is out of reach, and the rest of the page does not need it
            break
    return {"trial": trial, "faults": faults.values(), "remakeable": "traces" in faults and trial.recording}
