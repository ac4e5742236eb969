"""What a nurse sends to a real server, and what must become of it."""

import re
import uuid
from datetime import date
from urllib.parse import urlsplit

from pft.benchmark.client import StaffClient
from tests import support

PASSWORD = "a long passphrase"


def day(name, value):
    return {f"{name}_{part}": getattr(value, part) for part in ("day", "month", "year")}


def pair():
    return {"recording": support.recording_bytes(), "spirometer_file": support.simulated().spirometer_csv()}


class Nurse(StaffClient):
    def create_account(self, link):
        self.accepted(urlsplit(link).path, username="nurse", password1=PASSWORD, password2=PASSWORD)
        return self

    def accepted(self, path, **fields):
        reply = self.post(path, **fields)
        assert reply.status == 302, reply.text
        return reply.headers["Location"]

    def new_session(self):
        """Of a new patient. Returns its path."""
        who = {"record_number": uuid.uuid4().hex, "family_name": "Müller", "sex": "M", "different_person": "on"}
        patient = self.accepted("/patients/new/", **who, **day("birth_date", date(1981, 3, 4)))
        return self.accepted(f"{patient}sessions/new/", height_cm=182, weight_kg=80, **day("date", date.today()))

    def send_trial(self, session, submission=None, **fields):
        fields |= {"test": "fvc", "stage": "pre", "submission": submission or uuid.uuid4()}
        reply = self.post(f"{session}trials/new/", **fields)
        if doubt := re.search(rb'name="confirmed" value="(\w+)"', reply.content):  # the simulated lungs are large
            reply = self.post(f"{session}trials/new/", **fields, confirmed=doubt[1].decode())
        return reply

    def add_trial(self, session, **fields):
        reply = self.send_trial(session, **fields)
        assert reply.status == 302, reply.text


def settled(ask):
    """Once no job is left: each trial's state and its count of results, in order."""
    support.wait_until(lambda: not ask("select 1 from patients_job where state in ('queued', 'running')"), 180)
    results = "select count(*) from patients_result where trial_id = patients_trial.id"
    return ask(f"select state, ({results}) from patients_trial order by id")
