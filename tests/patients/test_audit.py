import csv
import io
import re
import zipfile

import pytest
from django.db import IntegrityError, connection, transaction

from patients.audit import append_only
from patients.models import AuditEntry, Patient
from patients.trials import submit
from tests.conftest import allow_emptying_the_audit_log
from tests.patients.downloads import body
from tests.patients.test_access import logged_in
from tests.patients.test_imports import HEADINGS, preview
from tests.patients.test_lists_and_search import register
from tests.patients.test_review import sign

DETAILS = {"record_number": "T-1", "family_name": "Müller", "given_name": "Test", "sex": "F"}
BORN = {"birth_date_day": 4, "birth_date_month": 3, "birth_date_year": 1961}
DAY = {"date_day": 4, "date_month": 3, "date_year": 2026}


def drawn(client, url):
    return {"edited_from": re.search(r'name="edited_from" value="(\w+)"', client.get(url).text)[1]}


def test_the_log_says_who_viewed_changed_exported_and_signed_what_and_holds_no_details(add, nurse, patient, session):
    add(fvc="3.1")
    for _ in range(2):
        nurse.get(patient.get_absolute_url())
    nurse.post(f"/patients/{patient.pk}/edit/", DETAILS | BORN | {"given_name": "Renamed"})
    nurse.post(f"/patients/{patient.pk}/edit/", {"sex": "F"})
    sign(nurse, session)
    nurse.get(f"/sessions/{session.pk}/report.pdf")
    logged_in("technician").post(f"/sessions/{session.pk}/review/")
    entries = AuditEntry.objects.filter(patient_number=patient.pk).order_by("pk")
    assert list(entries.values_list("username", "action", "what")) == [
        ("nurse", "changed", "a new trial"),
        ("nurse", "viewed", "the history"),
        ("nurse", "changed", "the patient's details (given_name)"),
        ("nurse", "viewed", "the patient's details"),
        ("nurse", "viewed", "a session's review"),
        ("nurse", "signed", "a session's review (version 1)"),
        ("nurse", "exported", "a session's report"),
        ("technician", "refused", "a session's review"),
    ]
    assert not re.search("Müller|Renamed|T-1|1961", str(list(AuditEntry.objects.values("what", "path"))))

    def found(**search):
        return nurse.post("/audit/", search, follow=True).text.count(">T-1</td>")

    assert [found(patient="t-1"), found(username="technician"), found(action="signed")] == [8, 1, 1]
    assert found(until_day=1, until_month=1, until_year=2020) == 0
    assert len(body(nurse.post("/audit/", {"patient": "T-1", "download": "yes"})).splitlines()) == 1 + 8


def trail(nurse, patient):
    text = body(nurse.post("/audit/", {"patient": patient, "download": "yes"})).decode("utf-8-sig")
    return [(row["what"], row["record_number"]) for row in csv.DictReader(io.StringIO(text))][::-1]


def test_a_trail_has_the_exports_of_the_whole_clinic_from_registration_to_erasure(transactional_db, nurse):
    nurse.post("/exports/", {"export": "results"})
    url = preview(nurse, "/patients/import/", f"{HEADINGS}L-1,Ng,,1970-01-01,F".encode())
    [listed] = register(nurse, url)
    nurse.post("/exports/", {"export": "research"})
    AuditEntry.objects.create(action="exported", what="the clinic's results", path="/exports/")  # as 0.1.0 wrote it
    exports = [("the clinic's results (de-identified)", ""), ("the clinic's results", "")]
    assert trail(nurse, "l-1") == [("registration (from a patient list)", "L-1"), *exports]
    assert "(de-identified)" in nurse.get("/audit/").text
    everything = zipfile.ZipFile(io.BytesIO(body(nurse.post(f"/patients/{listed.pk}/everything.zip"))))
    assert everything.read("records.jsonl").count(b"the clinic's results") == 2

    nurse.post("/patients/new/", DETAILS | BORN)
    assert trail(nurse, "T-1") == [("registration", "T-1")]
    kept = Patient.objects.get(record_number="T-1").pk
    nurse.post(f"/patients/{kept}/merge/{listed.pk}/", {"record_number": "L-1"})
    assert trail(nurse, "T-1")[:3] == [("registration (from a patient list)", "T-1"), *exports]

    nurse.post("/exports/", {"export": "results"})
    nurse.post(f"/patients/{kept}/erase/", {"record_number": "T-1"})
    nurse.post("/exports/", {"export": "research"})
    assert trail(nurse, f"#{kept}")[-2:] == [("the clinic's results", ""), ("a patient's erasure", f"#{kept}")]


def test_work_without_a_request_is_logged_as_the_systems_and_undone_work_is_not_logged(nurse, session):
    nurse.get("/")
    trial = submit.add_trial(session, "fvc", typed_values={"fvc": 3})
    with pytest.raises(ZeroDivisionError), transaction.atomic():
        submit.withdraw(trial)
        raise ZeroDivisionError
    entries = AuditEntry.objects.filter(patient_number=session.patient_id)
    assert list(entries.values_list("username", "path", "what")) == [("", "", "a new trial")]


@pytest.mark.parametrize(
    "statement", ["UPDATE patients_auditentry SET username = 'x'", "DELETE FROM patients_auditentry"]
)
def test_the_database_refuses_to_alter_the_log(transactional_db, statement):
    append_only.install()
    try:
        AuditEntry.objects.create(action="viewed")
        with pytest.raises(IntegrityError, match="append-only"):
            connection.cursor().execute(statement)
    finally:
        allow_emptying_the_audit_log()


def test_two_people_editing_one_patient_do_not_silently_overwrite_each_other(nurse, patient):
    url, other = f"/patients/{patient.pk}/edit/", logged_in("technician")
    mine, theirs = (drawn(client, url) | DETAILS | BORN for client in (nurse, other))
    for _ in range(2):  # sent twice, it is no conflict with itself
        assert other.post(url, theirs | {"given_name": "Theirs"}).status_code == 302
    refused = nurse.post(url, mine | {"sex": "M"}).text
    assert "Given name: Theirs; Sex at birth: Female" in refused
    patient.refresh_from_db()
    assert (patient.given_name, patient.sex) == ("Theirs", "F")
    again = {"edited_from": re.search(r'name="edited_from" value="(\w+)"', refused)[1]}
    assert nurse.post(url, mine | again | {"given_name": "Theirs", "sex": "M"}).status_code == 302


@pytest.mark.parametrize(
    ("url", "first", "second"),
    [
        (
            "/sessions/{session}/edit/",
            DAY | {"height_cm": 170, "weight_kg": 70},
            DAY | {"height_cm": 165, "weight_kg": 75},
        ),
        (
            "/trials/{trial}/correct/",
            {"test": "fvc", "stage": "post", "fvc": 3},
            {"test": "fvc", "stage": "pre", "fvc": 3.3},
        ),
        ("/trials/{trial}/quality/", {"fvc": "unusable", "reason": "a"}, {"observed": "cough", "reason": "b"}),
        ("/settings/", {"paper": "letter", "equation": "gli-2012"}, {"paper": "a4", "equation": "nhanes-3"}),
        ("/privacy/retention/", {"retention_days": 30}, {"retention_days": 60}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_nor_on_any_other_form(add, nurse, session, url, first, second):
    url = url.format(session=session.pk, trial=add(fvc="3").pk)
    seen = drawn(nurse, url)
    assert nurse.post(url, seen | first).status_code == 302
    assert "Somebody else saved this" in nurse.post(url, seen | second).text
