from datetime import timedelta

import pytest
from django.core.files.base import ContentFile
from django.utils import timezone

from patients.models import Clinic, Trial
from patients.models.operations import Chore
from worker.housekeeping import EVERY, keep_house


@pytest.fixture
def on_day(session, monkeypatch):
    """Keep house with the clock this many days out, and count the recordings left. They are kept for 30 days."""
    today = timezone.now()

    def on_day(day, record=False):
        monkeypatch.setattr(timezone, "now", lambda: today + timedelta(day))
        if record:
            trial = Trial(session=session, number=Trial.objects.count() + 1, test="fvc")
            trial.recording.save("a.zip", ContentFile(b"frames"))
            session.patient.stored_files.filter(name=trial.recording.name).update(created_at=timezone.now())
        keep_house()
        return Trial.objects.exclude(recording="").count()

    Clinic.objects.create(pk=1, retention_days=30)
    on_day(0, record=True)
    return on_day


@pytest.mark.parametrize("jump", [365, -9000])
def test_a_jump_that_is_put_right_removes_nothing_early_and_nothing_late(on_day, jump):
    assert [on_day(jump), on_day(jump + 1, record=True), on_day(1)] == [1, 2, 2]
    assert not Chore.objects.exclude(problem="").exists()
    assert [on_day(day) for day in (*range(4, 29, 4), 30.5, 31.5)] == [2] * 7 + [1, 0]


def test_a_date_that_holds_for_a_week_is_believed(on_day):
    assert [on_day(day) for day in (40, 43, 46.9, 47.1)] == [1, 1, 1, 0]


def test_an_administrator_is_told_and_can_confirm_the_date(on_day, client, django_user_model):
    on_day(40)
    client.force_login(django_user_model.objects.create_superuser("administrator"))
    assert "old recordings are not being removed" in client.get("/status/").text
    client.post("/privacy/retention/", {"retention_days": 30})
    assert on_day(40) == 1
    client.post("/privacy/retention/", {"retention_days": 30, "agreed": "on"})
    assert on_day(40) == 0


def test_housekeeping_that_is_dated_next_year_is_due(db):
    Chore.objects.create(name=Chore.HOUSEKEEPING, done_at=timezone.now() + timedelta(365))
    assert [Chore.take_turn(Chore.HOUSEKEEPING, EVERY) for _ in range(2)] == [True, False]
