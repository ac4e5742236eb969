"""Entering and mending records through the pages."""

import datetime
import re
import uuid

from django.core.files.uploadedfile import SimpleUploadedFile

from patients.models import Patient


def send(client, url, files=None, **form):
    """Post a form, and say yes if it asks whether that is right."""

    def post(**more):
        uploads = {name: SimpleUploadedFile("a.dat", content) for name, content in (files or {}).items() if content}
        return client.post(url, form | uploads | more)

    response = post()
    for _ in range(2):
        if asked := response.status_code == 200 and re.search(r'name="confirmed" value="(\w+)"', response.text):
            response = post(confirmed=asked[1])
    return response


def boxes(day, name="date"):
    return {f"{name}_{part}": getattr(day, part) for part in ("day", "month", "year")}


def register():
    who = {"family_name": "Sample", "birth_date": datetime.date(1961, 3, 4), "sex": "M"}
    return Patient.objects.create(record_number=uuid.uuid4().hex, **who)


def correct(client, trial, file=None, **form):
    form = {"test": trial.test, "stage": trial.stage} | form
    response = send(client, f"/trials/{trial.pk}/correct/", {"spirometer_file": file}, **form)
    assert response.status_code == 302, response.context["form"].errors


def move(client, record, to, day=None):
    form = {"record_number": to.record_number, "height_cm": 180, "weight_kg": 80} | (boxes(day) if day else {})
    return send(client, f"{record.get_absolute_url()}move/", **form)
