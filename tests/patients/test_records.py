import datetime

import pytest
from django.utils import timezone

from patients.models import Patient

FORM = {
    "record_number": "T-2", "family_name": "Sample", "given_name": "Second", "sex": "M",
    "birth_date_day": "29", "birth_date_month": "2", "birth_date_year": "1980",
}  # fmt: skip


def register(nurse, **changes):
    return nurse.post("/patients/new/", FORM | changes)


def test_register_and_edit(nurse):
    patient_url = register(nurse, birth_date_month="feb").url
    assert "29 February 1980" in nurse.get(patient_url).text
    assert 'value="1980"' in nurse.get(f"{patient_url}edit/").text
    nurse.post(f"{patient_url}edit/", FORM | {"family_name": "<i>Changed</i>"})
    assert "&lt;i&gt;Changed&lt;/i&gt;, Second" in nurse.get(patient_url).text


def test_sex_is_never_defaulted_and_a_failed_form_keeps_what_was_typed(nurse):
    assert "checked" not in nurse.get("/patients/new/").text
    page = register(nurse, sex="").text
    assert '<a href="#id_sex_0">Select the sex at birth.</a>' in page
    assert 'value="Sample"' in page
    assert not Patient.objects.exists()


@pytest.mark.parametrize(
    ("year", "message"),
    [("80", "four digits"), ("1981", "real date"), ("2096", "and today"), ("", "day, month and year")],
)
def test_impossible_birth_dates(nurse, year, message):
    assert message in register(nurse, birth_date_year=year).text


def test_a_record_number_belongs_to_one_patient(nurse, patient):
    assert "belongs to Müller, Test" in register(nurse, record_number=" t-1 ").text


@pytest.mark.parametrize(
    ("family", "given", "day", "month"),
    [("Mueller", "T", "4", "3"), ("Test", "Muller", "4", "3"), ("MULLER", "test", "3", "4")],
)
def test_a_likely_duplicate_is_warned_of_and_can_be_overruled(nurse, patient, family, given, day, month):
    twin = {
        "family_name": family,
        "given_name": given,
        "birth_date_day": day,
        "birth_date_month": month,
        "birth_date_year": "1961",
    }
    assert "Already registered?" in register(nurse, **twin).text
    assert register(nurse, **twin, different_person="on").status_code == 302


@pytest.mark.parametrize(
    ("query", "found"),
    [("test MULL", True), ("t-1", True), ("4 March 1961", True), ("4/3/1961", True), ("smith", False)],
)
def test_search_keeps_names_out_of_the_url(nurse, patient, query, found):
    response = nurse.post("/search/", {"search": query}, follow=True)
    assert response.redirect_chain == [("/search/", 302)]
    assert ("Müller, Test" in response.text) == found


def test_a_session_takes_decimal_commas_but_not_metres_and_sent_twice_is_one(nurse, patient):
    today, url = timezone.localdate(), f"/patients/{patient.pk}/sessions/new/"
    form = {"date_day": today.day, "date_month": today.month, "date_year": today.year, "weight_kg": "70,5 kg"}
    assert "height in cm" in nurse.post(url, form | {"height_cm": "1.65"}).text
    assert nurse.post(url, form | {"height_cm": "165"}).url == nurse.post(url, form | {"height_cm": "165"}).url
    assert list(patient.sessions.values_list("height_cm", "weight_kg", "operator__username")) == [(165, 70.5, "nurse")]


def test_age_turns_over_on_the_birthday(patient):
    assert [int(patient.age_on(datetime.date(2026, 3, day))) for day in (3, 4)] == [64, 65]
