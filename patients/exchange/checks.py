"""Catch a reading that is implausible, already stored, or somebody else's, before it is saved."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from django import forms
from django.utils.dateformat import format as format_date

from breathing.errors import Refusal
from breathing.reference import Person, predict_for_report
from breathing.spirometers import Subject, describe_export
from breathing.spirometry import Measurement
from breathing.spirometry.measures import MEASURES
from patients.models import Patient, Session, Trial
from patients.models.results import fingerprint

SPIROMETER_FORMATS = "ndd XML, GDT, MIR .wsp, or a CSV of time with volume or flow."
_MOST_Z = 4.5


class Doubt(NamedTuple):
    text: str
    final: bool = False  # otherwise somebody who has checked may go on


def about_the_subject(subject: Subject, patient: Patient) -> list[Doubt]:
    doubts = []
    if subject.identifier and subject.identifier.casefold().lstrip("0") != patient.record_number.casefold().lstrip("0"):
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
    predictions = predict_for_report(Person(session.patient.sex, session.age_years, session.height_cm))
    for key in ("fvc", "vc", "fev1"):
        value = max((reading.measures.get(key) or 0.0 for reading in readings), default=0.0)
        if key in predictions and predictions[key].z(value) > _MOST_Z:
            return [
                Doubt(
                    f"{MEASURES[key].label} is {value:.2f} L, {predictions[key].percent(value):.0f}% of this patient's "
                    "predicted value, which is implausible. Check the height, the patient and the spirometer."
                )
            ]
    return []


def stored_as(reading: Measurement, patient: Patient, apart_from: Trial | None = None) -> Trial | None:
    """The trial that already holds this manoeuvre, however its file was saved. This patient's comes first."""
    trials = Trial.objects.filter(withdrawn=False, result__fingerprint=fingerprint(reading.summary()))
    trials = trials.exclude(pk=apart_from.pk) if apart_from else trials
    if own := trials.filter(session__patient=patient).first() or _waiting_with(reading, patient, apart_from):
        return own
    return trials.first() if reading.curve else None  # two people's bare values can agree by chance


def _waiting_with(reading: Measurement, patient: Patient, apart_from: Trial | None) -> Trial | None:
    """Among those that the worker has not reached yet."""
    waiting = Trial.objects.filter(session__patient=patient, state=Trial.State.QUEUED, result=None, withdrawn=False)
    for trial in waiting.filter(test=reading.test).exclude(spirometer_file="")[:10]:
        if trial == apart_from or (trial.has_camera and not trial.blow_number):
            continue
        try:
            with trial.spirometer_file.open("rb") as file:
                theirs = describe_export(file.read(), reading.test).trials(reading.test)
        except Refusal:
            continue
        theirs = theirs[trial.blow_number - 1 : trial.blow_number] if trial.blow_number else theirs
        if any(other.measures == reading.measures for other in theirs):
            return trial
    return None


def about_a_repeat(trial: Trial, patient: Patient) -> Doubt:
    if trial.session.patient_id == patient.pk:
        return Doubt(f"This reading is already stored as t{trial.label[1:]}. To add it again, withdraw that.", True)
    return Doubt(f"The same curve is already in the record of another patient: {trial.session.patient.name}.")


class DoubtingForm(forms.Form):
    """Its tick box answers just the doubts that were shown, so that it cannot wave a new one through."""

    doubts: Sequence[Doubt] = ()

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
            self.add_error(field, " ".join([*(doubt.text for doubt in self.doubts), "Check it, and tick the box."]))

    @property
    def is_confirmed(self) -> bool:
        return self.data.get(self.confirmation_name) == self.confirmation
