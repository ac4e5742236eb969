from datetime import timedelta

from django.utils import timezone

from patients.models import Job, Trial
from worker import analysis, leases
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
    assert not leases.sweep()
    lapse()
    assert leases.sweep()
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
    leases.claim()
    Job.objects.update(started_at=timezone.now() - timedelta(minutes=16))
    assert leases.fail_overdue()
    run_jobs()
    assert [Trial.objects.get(pk=trial.pk).state for trial in (slow, following)] == ["failed", "done"]
