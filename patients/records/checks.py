"""Catch a reading that is implausible, already stored, or somebody else's, before it is saved."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from django import forms
from django.utils.dateformat import format as format_date

from breathing.errors import Refusal
from breathing.interpretation.draft import implausibly_high
from breathing.reference import Person, predict_for_report
from breathing.spirometers import Sitting, Subject, describe_export
from breathing.spirometry import Measurement
from breathing.spirometry.measures import MEASURES
from patients.models import Patient, Session, Trial
from patients.models.results import fingerprint
from patients.records.body import implausible_body, no_growth

SPIROMETER_FORMATS = "ndd XML, GDT, MIR .wsp, UK Biobank, or a CSV of time with volume or flow."
_LEAST_PERCENT = 20  # of predicted. A slipped decimal point gives about 10, and the sickest lungs seldom under 20.


class Doubt(NamedTuple):
    text: str
    final: bool = False  # otherwise somebody who has checked may go on


def about_the_subject(subject: Subject, patient: Patient) -> list[Doubt]:
    doubts = []
    numbers = [patient.record_number, *(former["record_number"] for former in patient.merged)]
    if subject.identifier and subject.identifier.casefold().lstrip("0") not in [
        n.casefold().lstrip("0") for n in numbers
    ]:
        named = f"The file is for patient id “{subject.identifier[:40]}”"
        other = Patient.with_record_number(subject.identifier)
        if other and (subject.birth_date != patient.birth_date or subject.birth_date == other.birth_date):
            return [Doubt(f"{named}, which is another patient's: {other.name}. Add it to their record.", True)]
        name = f" ({subject.name[:80]})" * bool(subject.name)
        doubts.append(Doubt(f"{named}{name}, but this patient's record number is {patient.record_number}."))
    if subject.birth_date not in (None, patient.birth_date):
        doubts.append(Doubt(f"The file gives another date of birth: {format_date(subject.birth_date, 'j F Y')}."))
    if subject.sex not in ("", patient.sex):
        doubts.append(Doubt(f"The file gives another sex: {Patient.Sex(subject.sex).label.lower()}."))
    return doubts


def about_the_values(readings: Sequence[Measurement], session: Session) -> list[Doubt]:
    for reading in readings:
        if reading.quality and (reason := reading.quality.reason_for("implausible")):
            return [Doubt(reason, True)]
    age_years = min(max(session.age_years, 3), 95)  # the nearest that the equations cover will do to catch a slip
    predictions = predict_for_report(Person(session.patient.sex, age_years, session.height_cm))
    largest = {
        key: value for key in MEASURES if (value := max((r.measures.get(key) or 0.0 for r in readings), default=0.0))
    }
    doubts = [implausibly_high(largest, predictions)]
    for key in ("fvc", "vc", "fev1"):
        prediction = predictions["fev1" if key == "fev1" else "fvc"]
        if key in largest and (percent := prediction.percent(largest[key])) < _LEAST_PERCENT:
            doubts.append(
                f"{MEASURES[key].label} is {largest[key]:.2f} L, only {percent:.0f}% of this patient's predicted "
                "value, which is implausible. Check the decimal point and the unit."
            )
    if largest.get("pef", math.inf) < 0.9 * largest.get("fev1", 0):
        doubts.append("PEF is too low to move that FEV1 in a second, which is implausible. Check both.")
    return [Doubt(text) for text in doubts if text]


def about_the_body(session: Session) -> list[Doubt]:
    return [Doubt(text) for text in (implausible_body(session), no_growth(session)) if text]


def about_the_stage(sitting: Sitting, stage: str) -> list[Doubt]:
    if sitting.stage in ("", stage):
        return []
    theirs, ours = ("before", "after") if sitting.stage == Trial.Stage.PRE else ("after", "before")
    return [Doubt(f"The file says that this test came {theirs} a bronchodilator, but you chose {ours}.")]


def stored_as(
    reading: Measurement, patient: Patient, apart_from: Trial | None = None, sitting: Sitting | None = None
) -> Trial | None:
    """The trial that already holds this manoeuvre, however its file was saved. This patient's comes first.

    Bare values can agree by chance. They are a repeat only in one patient, and of a test with the `sitting`'s date.
    """
    trials = Trial.objects.filter(withdrawn=False)
    trials = trials.exclude(pk=apart_from.pk) if apart_from else trials
    same = trials.filter(result__fingerprint=fingerprint(reading.summary()))
    for trial in same.filter(session__patient=patient):
        if reading.curve or _could_be(sitting, trial, next(iter(_sittings_with(reading, trial)), None)):
            return trial
    waiting = trials.filter(session__patient=patient, state=Trial.State.QUEUED, result=None, test=reading.test)
    for trial in waiting.exclude(spirometer_file="")[:10]:  # which the worker has not reached yet
        theirs = _sittings_with(reading, trial) if trial.blow_number or not trial.has_camera else []
        if any(reading.curve or _could_be(sitting, trial, one) for one in theirs):
            return trial
    return same.first() if reading.curve else None


def _sittings_with(reading: Measurement, trial: Trial) -> list[Sitting]:
    """The tests in this trial's own file from which it takes the same values."""
    try:
        with trial.spirometer_file.open("rb") as file:
            export = describe_export(file.read(), reading.test)
    except (Refusal, OSError, ValueError):
        return []
    theirs = [(sitting, other) for sitting in export.sittings for other in sitting.trials if other.test == reading.test]
    theirs = theirs[trial.blow_number - 1 : trial.blow_number] if trial.blow_number else theirs
    return [sitting for sitting, other in theirs if fingerprint(other.summary()) == fingerprint(reading.summary())]


def _could_be(sitting: Sitting | None, trial: Trial, theirs: Sitting | None) -> bool:
    """Unless the files put the two on different days, or on either side of a bronchodilator."""
    if sitting is None:
        return True
    if sitting.stage and theirs and theirs.stage not in ("", sitting.stage):
        return False
    return sitting.date in (None, trial.session.date, theirs and theirs.date)


def about_a_repeat(trial: Trial, patient: Patient) -> Doubt:
    if trial.session.patient_id == patient.pk:
        return Doubt(f"This reading is already stored as {trial.mention}. To add it again, withdraw that.", True)
    return Doubt(f"The same curve is already in the record of another patient: {trial.session.patient.name}.")


class DoubtingForm(forms.Form):
    """Its tick box answers just the doubts that were shown, so that it cannot wave a new one through."""

    doubts: Sequence[Doubt] = ()
    checked = "this reading is right, and it is this patient's"

    @property
    def confirmation(self) -> str:
        return hashlib.sha256(repr(list(self.doubts)).encode()).hexdigest()[:16]

    @property
    def confirmation_name(self) -> str:
        return self.add_prefix("confirmed")

    def raise_doubts(self, field: str | None, doubts: Sequence[Doubt]) -> Any:
        if final := [doubt.text for doubt in doubts if doubt.final]:
            return self.add_error(field, " ".join(dict.fromkeys(final)))
        self.doubts = list(dict.fromkeys(doubts))
        if self.doubts and not self.is_confirmed:
            self.add_error(field, " ".join([*(doubt.text for doubt in self.doubts), "If it is right, tick the box."]))

    @property
    def is_confirmed(self) -> bool:
        return self.data.get(self.confirmation_name) == self.confirmation
