import time
from datetime import timedelta

import pytest
from django.utils import timezone

from patients.models import Job, Result, Trial
from patients.models.operations import Chore, Lane
from worker import analysis, leases
from worker.kinds import KINDS
from worker.tasks import run_jobs


def lapse():
    Job.objects.update(lease_ends_at=timezone.now() - timedelta(seconds=1))


def test_one_patients_jobs_run_one_at_a_time_in_order(add):
    first, second = add(fvc="3", work=False), add(fvc="3", work=False)
    job = leases.claim()
    assert (job.trial, leases.claim()) == (first, None)
    leases.finish(job)
    assert leases.claim().trial == second


def test_a_lapsed_lease_is_claimed_again_and_its_old_holder_cannot_finish_it(add):
    add(fvc="3", work=False)
    stale = leases.claim()
    leases.sweep()
    assert leases.claim() is None
    lapse()
    leases.sweep()
    assert leases.claim().attempts == 2
    leases.finish(stale)
    assert Job.objects.get().state == Job.State.RUNNING


def test_three_crashes_end_in_a_message_and_a_log_with_no_patient_data(add, monkeypatch, caplog):
    def crash(job, report):
        raise ValueError(job.patient.family_name)

    monkeypatch.setattr(analysis, "run_job", crash)
    trial = add(fvc="3")
    assert (trial.state, Job.objects.get().attempts) == (Trial.State.FAILED, 3)
    assert "broke off 3 times" in trial.message
    assert "ValueError" in caplog.text
    assert "Müller" not in caplog.text


def test_an_overdue_job_fails_and_frees_the_queue(add):
    slow, following = add(fvc="3", work=False), add(fvc="3", work=False)
    leases.claim(worker="ours")
    Job.objects.update(started_at=timezone.now() - timedelta(minutes=16))
    assert not leases.fail_overdue("another host's")
    assert leases.fail_overdue("ours")
    run_jobs()
    assert [Trial.objects.get(pk=trial.pk).state for trial in (slow, following)] == ["failed", "done"]


def test_a_night_has_a_lane_and_a_time_limit_of_its_own(add, patient):
    night = Job.objects.create(patient=patient, kind=Job.Kind.MONITORING)
    assert leases.claim(Lane.LIVE) is None
    assert leases.claim(Lane.LONG, "long") == night
    trial = add(fvc="3", work=False)
    run_jobs(Lane.LIVE)
    assert Trial.objects.get(pk=trial.pk).state == "done"
    for hours, overdue in ((3.9, False), (4.1, True)):
        Job.objects.update(started_at=timezone.now() - timedelta(hours=hours))
        assert leases.fail_overdue("long") == overdue
    assert "over 4 hours" in Job.objects.get(pk=night.pk).failure and Job.objects.exclude(failure="").count() == 1


def test_each_kind_has_a_task_and_an_unknown_kind_is_not_run_as_another(patient):
    assert set(KINDS) == set(Job.Kind.values)
    assert len({kind.task for kind in KINDS.values()}) == len(KINDS)
    Job.objects.bulk_create([Job(patient=patient, kind=kind) for kind in ("unheard of", "monitoring", "result")])
    run_jobs(kinds=["result"])
    assert [job.state for job in Job.objects.order_by("pk")] == ["queued", "queued", "done"]
    run_jobs()
    assert [job.state for job in Job.objects.order_by("pk")] == ["queued", "done", "done"]


def test_a_live_capture_goes_ahead_of_other_patients_uploads(add, session, patient):
    add(fvc="3", work=False)
    patient.pk, patient.record_number = None, "T-2"
    patient.save()
    other = patient.sessions.create(date=session.date, height_cm=165, weight_kg=70)
    captured = add(fvc="3", to=other, work=False)
    other.acquisitions.create(trial=captured)
    assert leases.claim().trial == captured


def test_an_earlier_job_that_is_committed_late_waits_for_the_one_that_is_running(add):
    add(fvc="3", work=False), add(fvc="3", work=False)
    Job.objects.filter(pk=Job.objects.latest("pk").pk).update(state=Job.State.RUNNING)
    assert leases.claim() is None


def test_a_worker_that_wakes_after_losing_its_job_writes_nothing(add, monkeypatch):
    add(fvc="3", work=False)
    monkeypatch.setattr(leases, "_HEARTBEAT_S", 3600)  # as if frozen
    monkeypatch.setattr(leases, "LEASE", timedelta(milliseconds=50))
    frozen = leases.claim()
    assert frozen.trial.result is None
    lapse()
    leases.sweep()
    run_jobs()
    with leases.held(frozen) as report, pytest.raises(leases.LeaseLost):
        time.sleep(0.05)
        analysis.run_job(frozen, report)
    assert Result.objects.count() == 1


def test_a_job_that_is_run_twice_gives_one_result(add):
    trial = add(fvc="3")
    Job.objects.update(state=Job.State.QUEUED)  # as when its worker dies just before saying that it is done
    run_jobs()
    assert (Job.objects.get().attempts, list(Result.objects.all())) == (2, [trial.result])


def test_one_host_in_each_hour_keeps_house(db):
    hour = timedelta(hours=1)
    assert [Chore.take_turn("tidy", hour) for _ in range(2)] == [True, False]
    Chore.objects.update(done_at=timezone.now() - timedelta(minutes=61))
    assert [Chore.take_turn("tidy", hour) for _ in range(2)] == [True, False]
