"""Search, paging, storage, the status page, housekeeping and the log."""

import asyncio
import datetime
import logging
import sys

import pytest
from asgiref.sync import async_to_sync
from django.core.files.base import ContentFile
from django.db import connection
from django.utils import timezone

from breathing.version import __version__
from patients.models import Clinic, Job, Patient, Trial
from patients.models.operations import Chore, Worker
from patients.paging import page_of
from patients.records import search_index
from patients.records.search import find_patients
from patients.trials import progress
from pft.backup.writing import back_up
from pft.logs import Discreet
from worker.housekeeping import keep_house

NAMES = ["Müller", "Mullen", "O'Neill", 'Quo"te', "100%", "王小明", "Li", "Abcxbcd"]


@pytest.fixture
def patients(db):
    born = datetime.date(1961, 3, 4)
    people = [Patient(record_number=f"R{at}", family_name=name, birth_date=born) for at, name in enumerate(NAMES)]
    for person in people:
        person.index_for_search()
    return Patient.objects.bulk_create(people)


def found(query):
    return {patient.family_name for patient in find_patients(query)}


@pytest.mark.parametrize(
    ("query", "names"),
    [
        ("ULLE", {"Müller", "Mullen"}), ("r1 mul", {"Mullen"}), ("oneill", {"O'Neill"}), ('o"te', {'Quo"te'}),
        ("00%", {"100%"}), ("%%%", set()), ("王小明", {"王小明"}), ("小明", {"王小明"}), ("li", {"Li"}),
        ("abcd", set()), ("mul OR li*", set()),
    ],
)  # fmt: skip
def test_the_index_finds_what_a_scan_would(patients, query, names):
    assert found(query) == names


def test_the_index_follows_changes_and_is_mended_after_a_migration(patients):
    Patient.objects.filter(family_name="Mullen").update(search_text="renamed")
    Patient.objects.filter(family_name="Müller").delete()
    assert (found("mulle"), found("named")) == (set(), {"Mullen"})
    if connection.vendor == "sqlite":
        assert "SCAN patients_patient" not in find_patients("named").explain()
        connection.cursor().execute("DROP TRIGGER patient_search_changed")  # as when Django remakes the table
        Patient.objects.filter(family_name="Li").update(search_text="unnoticed")
        search_index.install()
        assert found("unnoticed") == {"Li"}


def test_pages_need_no_count(patients, django_assert_num_queries):
    rows = Patient.objects.order_by("pk")
    with django_assert_num_queries(2):
        first, last = page_of(rows, "nonsense", 4), page_of(rows, "2", 4)
    assert ([*first, *last], first.total, last.total) == (patients, None, 8)
    assert page_of(rows, "3", 4) == first


def test_open_pages_share_one_look_at_the_jobs(add, patient, monkeypatch):
    trial, looks, look = add(fvc="3", work=False), [], progress._progress_of
    monkeypatch.setattr(progress, "_progress_of", lambda ids: looks.append(ids) or look(ids))

    async def three_pages():
        return await asyncio.gather(*map(progress._Look.next_for, [patient.pk, patient.pk, patient.pk + 1]))

    seen = async_to_sync(three_pages)()
    assert len(looks) == 1
    assert [[job["trial"] for job in page["jobs"]] for page in seen] == [[trial.pk], [trial.pk], []]


def test_the_status_page_says_what_is_wrong(client, django_user_model, patient, tmp_path):
    client.force_login(django_user_model.objects.create_superuser("administrator"))
    Job.objects.create(patient=patient, state=Job.State.FAILED, failure="It broke off.")
    Worker.objects.create(name="gone", lane="live", seen_at=timezone.now() - datetime.timedelta(minutes=1))
    page = client.get("/status/").text
    assert all(words in page for words in ("No worker is running for results", "No backup", "It broke off."))

    Worker.objects.create(name="host-live-1", lane="live", seen_at=timezone.now(), software_version=__version__)
    back_up(tmp_path / "backup.zip")
    page = client.get("/status/").text
    assert not any(words in page for words in ("No worker", "No backup", "Last backup: never", "Müller"))
    assert "host-live-1" in page


def test_housekeeping_applies_retention_and_forgets_its_last_failure(session):
    Clinic.objects.create(pk=1, retention_days=0)
    Trial(session=session, number=1, test="fvc").recording.save("a.zip", ContentFile(b"frames"))
    Chore.objects.create(name=Chore.HOUSEKEEPING, done_at=timezone.now(), problem="It failed last time.")
    keep_house()
    assert Trial.objects.get().recording.name == ""
    assert Chore.objects.get(name=Chore.HOUSEKEEPING).problem == ""


def test_the_log_names_an_exception_but_quotes_no_value():
    def logged(error):
        try:
            raise error
        except Exception:
            return Discreet().format(logging.makeLogRecord({"exc_info": sys.exc_info()}))

    assert logged(ValueError(NAMES[0])).endswith("\nValueError")
    assert logged(OSError(28, "No space left")).endswith("No space left")
