"""Every stored file has a row and an owner, and one that is lost or damaged is never believed."""

import io
import os
import zipfile
from datetime import timedelta
from pathlib import Path, PurePath

import pytest
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.utils import timezone
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from breathing.errors import Refusal
from patients.models import Job, StoredFile, Trial
from patients.privacy.erasure import erase
from patients.privacy.retention import remove_frames
from patients.storage import DamagedFile, store
from patients.storage.names import checksum_in
from pft.backup.checking import check
from tests import support
from tests.patients.downloads import body
from tests.patients.test_monitoring import belt, upload  # noqa: F401
from tests.patients.test_privacy import other, pair  # noqa: F401
from worker.housekeeping import keep_house
from worker.tasks import run_jobs


@pytest.fixture(autouse=True)
def empty_store(settings, tmp_path_factory):
    settings.MEDIA_ROOT = settings.DATA_DIR / tmp_path_factory.mktemp("files").name


def path_of(file):
    return Path(store().path(file.name))


def cut(file):
    os.truncate(path_of(file), path_of(file).stat().st_size * 2 // 3)


def lose(file):
    path_of(file).unlink()


def fresh(record):
    return type(record).objects.get(pk=record.pk)


def test_a_name_ends_in_its_checksum_and_needs_an_owner(patient):
    name = default_storage.save(f"patient-{patient.pk}/a.txt", ContentFile(b"abc"))
    assert checksum_in(name) == "ba7816bf8f01cfea414140de5dae2223"  # FIPS 180-2's example
    assert patient.stored_files.get().whole
    with pytest.raises(ValueError, match="patient's folder"):
        default_storage.save("nobodys.txt", ContentFile(b"abc"))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=20)
@given(st.binary(max_size=40), st.binary(max_size=40))
def test_a_file_opens_only_as_it_was_stored(patient, stored, found):
    name = default_storage.save(f"patient-{patient.pk}/a", ContentFile(stored))
    with default_storage.open(name) as file:
        assert file.read() == stored
    for changed in {found, stored[:-1], stored + b"\0"} - {stored}:
        Path(store().path(name)).write_bytes(changed)
        with pytest.raises(DamagedFile):
            default_storage.open(name)
    default_storage.delete(name)


def test_a_file_that_arrives_while_its_patient_is_erased_is_not_kept(patient, monkeypatch):
    really_save = store().save

    def save(name, content):
        assert not StoredFile.objects.get(name=name, patient=patient).whole
        erase(patient)
        return really_save(name, content)

    monkeypatch.setattr(store(), "save", save)
    with pytest.raises(Refusal, match="erased"):
        default_storage.save(f"patient-{patient.pk}/a", ContentFile(b"frames"))
    assert store().listdir(f"patient-{patient.pk}") == ([], [])


def test_a_shared_disk_that_is_not_mounted_is_an_outage_and_no_loss(settings, tmp_path):
    settings.MEDIA_ROOT = tmp_path
    with pytest.raises(OSError, match="not mounted"):
        default_storage.open("patient-1/a")


def test_lost_files_of_old_pairs_cost_those_pairs_at_most(add, nurse, patient):
    remade, hopeless, misread = (pair(add, number) for number in range(3))
    lose(remade.traces), cut(hopeless.traces), lose(hopeless.recording), cut(misread.spirometer_file)
    assert "Make the traces again" in nurse.get(remade.get_absolute_url()).text
    pages = ["", "report.pdf", "chest.jpg", "trunk.json", "recording/"]
    assert [nurse.head(f"/trials/{hopeless.pk}/{page}").status_code for page in pages] == [200, 200, 409, 409, 409]
    assert "file is cut short" in nurse.get(f"/trials/{misread.pk}/spirometer/").text

    later = pair(add, 3)
    assert set(patient.calibration().trials.all()) == {remade, later}
    assert "Make the traces again" not in nurse.get(remade.get_absolute_url()).text
    assert "recording is missing" in nurse.get(hopeless.get_absolute_url()).text
    nurse.post(f"/trials/{misread.pk}/again/")
    run_jobs()
    assert (fresh(misread).state, misread.results.count()) == ("failed", 1)
    assert not Job.objects.exclude(state="done", attempts=1).exists()

    path_of(misread.spirometer_file).write_bytes(support.simulated(0, "fvc", 2).spirometer_csv())  # from a backup
    nurse.post(f"/trials/{misread.pk}/again/")
    run_jobs()
    assert set(patient.calibration().trials.all()) == {remade, misread, later}


def test_the_button_makes_lost_traces_again(add, nurse):
    cut((trial := pair(add)).traces)
    nurse.post(f"/trials/{trial.pk}/again/")
    run_jobs()
    assert nurse.get(f"/trials/{trial.pk}/chest.jpg").status_code == 200
    assert (StoredFile.objects.count(), check().problems) == (3, [])


def test_trying_again_after_retention_says_that_the_frames_are_gone(add, nurse):
    refused, whole = add(recording=support.recording_bytes()[:2000]), pair(add)
    assert (refused.state, bool(refused.traces), remove_frames(0)) == ("failed", False, 2)
    for trial in (refused, whole):
        nurse.post(f"/trials/{trial.pk}/again/")
    run_jobs()
    assert "removed this trial" in nurse.get(refused.get_absolute_url()).text
    assert [fresh(trial).state for trial in (refused, whole)] == ["failed", "done"]
    lose(whole.traces)
    nurse.post(f"/trials/{whole.pk}/again/")
    run_jobs()
    assert "traces is missing" in fresh(whole).message and fresh(whole).result.measurement().source != "camera"
    assert not Job.objects.exclude(state="done", attempts=1).exists()


def test_monitoring_is_measured_again_from_what_is_left(upload, nurse):  # noqa: F811
    def again(session):
        nurse.post(f"/monitoring/{session.pk}/again/")
        run_jobs()
        return nurse.get(session.get_absolute_url()).text

    session, refused = upload(belt()), upload(b"time_s,belt\n0,1\n0.1,x\n")
    cut(session.traces)
    again(session)
    assert (session.results.count(), fresh(session).result.rate_per_min) == (2, pytest.approx(15, abs=0.1))

    assert (remove_frames(0), bool(refused.failure), bool(refused.traces)) == (2, True, False)
    assert "was not kept" in again(refused)
    lose(fresh(session).traces)
    assert "traces is missing" in again(session)
    assert fresh(session).result
    assert not Job.objects.exclude(state="done", attempts=1).exists()


def test_a_replaced_file_goes_at_once_unless_another_trial_shares_it(add, nurse, session):
    add(reading=b"".join(support.simulated(0, "fvc", number).spirometer_csv() for number in range(2)))
    name = StoredFile.objects.get().name
    for trial, stays in zip(session.trials.all(), (True, False), strict=True):
        nurse.post(f"/trials/{trial.pk}/correct/", {"test": "fvc", "stage": "pre", "fvc": 3 + stays / 10})
        assert (store().exists(name), StoredFile.objects.exists()) == (stays, stays)


def test_erasure_spares_a_file_that_another_patients_trial_still_names(add, patient, other):  # noqa: F811
    name = add(reading=support.simulated().spirometer_csv()).spirometer_file.name
    Trial.objects.create(session=other, number=1, test="fvc", spirometer_file=name, state="done")
    erase(patient)
    assert (StoredFile.objects.get().patient, store().exists(name)) == (other.patient, True)
    erase(other.patient)
    assert not store().exists(name)


def test_files_that_no_record_names_go_after_a_day_but_unknown_ones_are_only_reported(add, patient):
    named = add(reading=support.simulated().spirometer_csv()).spirometer_file.name
    old = default_storage.save(f"patient-{patient.pk}/old", ContentFile(b"frames"))
    StoredFile.objects.update(created_at=timezone.now() - timedelta(hours=25))
    new = default_storage.save(f"patient-{patient.pk}/new", ContentFile(b"frames"))
    unknown = store().save(f"patient-{patient.pk}/unknown", ContentFile(b"frames"))
    os.utime(store().path(unknown), (0, 0))
    keep_house()
    assert [store().exists(name) for name in (named, old, new, unknown)] == [True, False, True, True]
    (problem,) = check().problems
    assert f"{unknown} has no owner" in problem
    erase(patient)
    assert store().listdir(f"patient-{patient.pk}") == ([], [])


def test_the_export_can_be_read_without_the_product(add, upload, nurse, patient):  # noqa: F811
    session = upload(belt())
    session.set(recording_name="no ending")
    cut(add(reading=support.simulated().spirometer_csv()).spirometer_file)
    archive = zipfile.ZipFile(io.BytesIO(body(nurse.post(f"/patients/{patient.pk}/everything.zip"))))
    files = {PurePath(name).suffix: archive.read(name) for name in archive.namelist() if name.startswith("files/")}
    assert (set(files), files[".txt"]) == ({".txt", ".npz"}, belt())
    assert "15.0" in support.pdf_text(archive.read(f"monitoring/session-{session.pk}.pdf"))
    assert b"rate_per_min" in archive.read(f"monitoring/session-{session.pk}-breaths.csv")
    assert b"left out: the spirometer file of trial" in archive.read("README.txt")
