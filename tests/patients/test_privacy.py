import datetime
import io
import json
import zipfile
from pathlib import Path

import pytest
from django.apps import apps
from django.core.files.storage import default_storage
from django.db import connection
from django.utils import timezone

from patients.models import AuditEntry, Job, Patient, Station, StoredFile
from patients.monitoring.control import start
from tests import support
from tests.patients.downloads import body
from tests.patients.stations import acquired
from tests.patients.test_review import sign
from worker.housekeeping import keep_house
from worker.tasks import run_jobs


def pair(add, number=0, **options):
    return add(
        "fvc",
        support.recording_bytes(0, "fvc", number),
        support.simulated(0, "fvc", number).spirometer_csv(),
        **options,
    )


def counts():
    models = apps.get_app_config("patients").get_models(include_auto_created=True)
    return {model.__name__: model._base_manager.count() for model in models if model is not AuditEntry}


@pytest.fixture
def other(db):
    born = datetime.date(1961, 3, 4)
    patient = Patient.objects.create(record_number="Z-9", family_name="Quuxley", birth_date=born, sex="F")
    return patient.sessions.create(date=datetime.date(2026, 5, 6), height_cm=165, weight_kg=70)


def test_retention_removes_old_frames_and_keeps_traces_and_results(add, nurse, patient):
    old, recent = pair(add, 0), pair(add, 1)
    StoredFile.objects.filter(name__in=[old.recording.name, old.traces.name]).update(
        created_at=timezone.now() - datetime.timedelta(31)
    )
    StoredFile.objects.filter(name=recent.recording.name).update(created_at=timezone.now() - datetime.timedelta(29))
    keep_house()
    assert "removes 1 stored" in nurse.post("/privacy/retention/", {"retention_days": 30}).text
    nurse.post("/privacy/retention/", {"retention_days": 30, "agreed": "on"})
    assert default_storage.exists(old.recording.name)
    keep_house()
    assert [default_storage.exists(file.name) for file in (old.recording, old.traces, recent.recording)] == [
        False,
        True,
        True,
    ]
    assert "frames were removed" in nurse.get(old.get_absolute_url()).text
    nurse.post(f"/trials/{old.pk}/again/")
    pair(add, 2)
    assert old in patient.calibration().trials.all()


def test_the_export_holds_all_of_one_patient_and_nothing_of_another(add, nurse, patient, session, other):
    trial = pair(add)
    add(fvc="3", to=other)
    sign(nurse, session)
    archive = zipfile.ZipFile(io.BytesIO(body(nurse.post(f"/patients/{patient.pk}/everything.zip"))))
    assert archive.read(f"files/{trial.recording.name}.dat") == support.recording_bytes(0, "fvc", 0)
    assert (
        archive.read(f"reports/session-{session.pk}-version-1.pdf")
        == nurse.get(f"/sessions/{session.pk}/report.pdf").content
    )
    kinds = {json.loads(line)["model"].partition(".")[2] for line in archive.read("records.jsonl").splitlines()}
    assert kinds >= {"patient", "session", "trial", "result", "calibration", "signedreport", "auditentry"}
    assert "staff" not in kinds
    assert not any(b"Quuxley" in archive.read(name) for name in archive.namelist())


def test_erasure_leaves_nothing_of_one_patient_and_all_of_another(add, nurse, session, other):
    kept = add(fvc="3")
    camera = Station.objects.create(name="Room", token_hash="x").cameras.create(session=other)
    before, gone = counts(), other.patient
    trial = pair(add, to=other)
    acquired(other, camera, trial=trial)
    add("fvc", support.recording_bytes(0, "fvc", 9), to=other)
    nurse.post(f"/trials/{trial.pk}/quality/", {"fvc": "usable", "reason": "Quuxley coughed"})
    nurse.post(f"/sessions/{other.pk}/comments/", {"text": "Ring Quuxley"})
    sign(nurse, other)
    url = f"/patients/{gone.pk}/erase/"
    assert "To go on, type Z-9" in nurse.post(url, {"record_number": "T-1"}).text
    add(fvc="3", to=other, work=False)
    Job.objects.unfinished().update(state="running")
    assert "analysed now" in nurse.post(url, {"record_number": "Z-9"}).text
    Job.objects.unfinished().update(state="queued")
    assert nurse.post(url, {"record_number": "Z-9"}).status_code == 302
    assert counts() == before | {name: before[name] - 1 for name in ("Patient", "Session", "Standing")}
    assert not any(default_storage.exists(file.name) for file in (trial.recording, trial.traces, trial.spirometer_file))
    assert "3.00" in nurse.get(kept.get_absolute_url()).text
    assert AuditEntry.objects.filter(patient_number=gone.pk).last().action == "erased"
    if connection.vendor == "sqlite":
        database = Path(connection.settings_dict["NAME"])
        assert not any(b"uuxley" in file.read_bytes() for file in database.parent.glob(f"{database.name}*"))


def test_a_merge_moves_everything_and_calibrates_from_both(add, nurse, patient, other):
    pairs = [pair(add, 0), pair(add, 1, to=other)]
    sign(nurse, other)
    signed = nurse.get(f"/sessions/{other.pk}/report.pdf").content
    assert (
        "different patients" in nurse.post(f"/patients/{patient.pk}/merge/{patient.pk}/", {"record_number": "T-1"}).text
    )
    nurse.post(f"/patients/{patient.pk}/merge/{other.patient_id}/", {"record_number": "Z-9"})
    run_jobs()
    assert list(Patient.objects.all()) == [patient]
    assert set(patient.calibration().trials.all()) == set(pairs)
    assert nurse.get(f"/sessions/{other.pk}/report-1.pdf").content == signed
    assert "Müller" in nurse.post("/search/", {"search": "z-9"}, follow=True).text
    assert "Signed" in nurse.post("/audit/", {"patient": "T-1"}, follow=True).text.partition("<tbody>")[2]
    assert "Signed" in nurse.post("/audit/", {"patient": "z-9"}, follow=True).text.partition("<tbody>")[2]
    assert nurse.post("/privacy/", {"record_number": "z-9"}).url == f"/patients/{patient.pk}/privacy/"
    newcomer = {"record_number": "z-9", "family_name": "New", "sex": "M"}
    assert "belongs to Müller" in nurse.post("/patients/new/", newcomer).text


def test_only_a_camera_that_is_still_heard_holds_up_a_merge(nurse, patient, other):
    url, form = f"/patients/{patient.pk}/merge/{other.patient_id}/", {"record_number": "Z-9"}
    watched = start(other.patient, limit_s=3600)
    acquired(other, Station.objects.create(name="Unplugged", token_hash="x").cameras.create(), "recording")
    assert "being recorded now" in nurse.post(url, form).text
    watched.set(heard_at=timezone.now() - datetime.timedelta(minutes=3))
    assert nurse.post(url, form).status_code == 302
    keep_house()
    assert patient.monitoring_sessions.get(state="ended") == watched
