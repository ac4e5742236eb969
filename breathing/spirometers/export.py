"""What a spirometer's file says, whatever its format."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field

from breathing.errors import Refusal
from breathing.spirometry import Measurement, Test
from breathing.spirometry.measures import TEST_NAMES

MAX_TRIALS = 200


@dataclass(frozen=True)
class Subject:
    """Whom the file names. Whatever it leaves out is empty."""

    identifier: str = ""
    name: str = ""
    birth_date: datetime.date | None = None
    sex: str = ""


@dataclass(frozen=True)
class Sitting:
    """Trials that the spirometer keeps together as one test."""

    trials: list[Measurement]
    date: datetime.date | None = None
    label: str = ""  # the time of day, or the file's own name for the test
    height_cm: float | None = None
    weight_kg: float | None = None
    listed: list[tuple[str, str, str]] = field(default_factory=list)  # the device's names, values and units


@dataclass(frozen=True)
class Export:
    format: str
    sittings: list[Sitting]
    subject: Subject = Subject()
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        count = sum(len(sitting.trials) for sitting in self.sittings)
        if not count:
            raise Refusal(
                " ".join([f"The {self.format} file has no FVC or VC.", *self.warnings, "Export a spirometry test."])
            )
        if count > MAX_TRIALS:
            raise Refusal(f"The {self.format} file has more than {MAX_TRIALS} trials. Export a shorter period.")

    def trials(self, test: Test | None = None) -> list[Measurement]:
        """In the file's order, which is how a trial's number in it is counted."""
        found = [trial for sitting in self.sittings for trial in sitting.trials if test in (None, trial.test)]
        if test and not found:
            raise Refusal(f"The {self.format} file has no test of the kind “{TEST_NAMES[test]}”. Choose the other.")
        return found


def one_subject(subjects: Sequence[Subject]) -> Subject:
    """A file is stored whole in one patient's record, so it may hold nobody else's results."""
    if (count := len({subject.identifier or subject.name for subject in subjects})) > 1:
        raise Refusal(f"The spirometer's file holds the results of {count} patients. Export one patient at a time.")
    return subjects[0] if subjects else Subject()
