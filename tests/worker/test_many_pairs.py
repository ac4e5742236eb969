"""A patient with more pairs than a calibration learns from. Three stand in for the nine."""

import datetime

import pytest
from django.core.files.base import ContentFile

from patients import lineage
from patients.lineage import Lineage
from patients.models import Calibration, Job, Trial
from patients.trials.submit import add_trial
from tests import support
from tests.patients.mending import correct, register, send
from worker import calibrating, leases
from worker.tasks import run_jobs


@pytest.fixture(autouse=True)
def three(monkeypatch, transactional_db):
    monkeypatch.setattr(lineage, "LATEST_PAIRS", 3)
    monkeypatch.setattr(calibrating, "_NEIGHBOURS", 3)


def visit(patient, month):
    return patient.sessions.get_or_create(date=datetime.date(2025, month, 4), height_cm=180, weight_kg=80)[0]


def fvc(blow, share=1.0):
    return round(share * support.simulated(0, "fvc", blow).truth().capacity_l, 2)


def enter(patient, blow, share=1.0, month=None):
    """Each blow has a month of its own. With no share of the true FVC, it has no reading."""
    traces = ContentFile(support.traces(0, "fvc", blow).to_bytes(), "t.npz")
    values = {"fvc": fvc(blow, share)} if share else {}
    return add_trial(visit(patient, month or blow + 1), "fvc", traces=traces, typed_values=values)


def now(trial):
    return Trial.objects.get(pk=trial.pk)


def test_a_new_pair_reads_only_the_latest_and_leaves_earlier_visits_alone(monkeypatch):
    patient = register()
    pairs, early = [enter(patient, blow) for blow in range(4)], enter(patient, 5, None, month=1)
    run_jobs()
    result, read, pair_of = now(early).result, [], calibrating.pair_of
    monkeypatch.setattr(calibrating, "pair_of", lambda trial: read.append(trial) or pair_of(trial))
    pairs.append(enter(patient, 4))
    run_jobs()
    calibration = patient.calibration()
    assert read == pairs[2:4]
    assert [review["trial"] for review in calibration.reviews] == [pair.pk for pair in pairs[2:]]
    assert set(calibration.trials.all()) == set(pairs[2:])
    assert (now(early).result, list(result.calibration.trials.all())) == (result, pairs[:1])
    assert not Lineage(patient).out_of_date


def test_an_old_slip_entered_last_is_doubted_and_can_be_mended(nurse):
    patient, twin = register(), register()
    for blow in range(5):
        enter(twin, blow)
    for blow in range(1, 5):
        enter(patient, blow)
    run_jobs()
    slip = enter(patient, 0, 0.6)
    run_jobs()
    assert now(slip).is_doubted
    page = nurse.get(f"/patients/{patient.pk}/calibration/").text
    assert [page.count(words) for words in ("In use", "Used for earlier visits", "It is right: use it")] == [3, 1, 1]
    correct(nurse, slip, fvc=fvc(0))
    run_jobs()

    def shown(one):
        return one.calibration().stored, [
            (trial.mismatch, (trial.calibration_check or {}).get("rows")) for trial in Lineage(one).pairs
        ]

    assert shown(patient) == shown(twin)


def test_pairs_that_are_left_out_make_room_for_older_ones(nurse):
    pairs = [enter(patient, blow) for patient in [register()] for blow in range(5)]
    for pair in pairs[2:]:
        send(nurse, f"/trials/{pair.pk}/use/", use="leave_out")
    run_jobs()
    assert set(pairs[0].session.patient.calibration().trials.all()) == set(pairs[:2])


def test_a_slow_pair_is_not_crowded_out_by_forced_ones():
    pairs = [Trial(pk=pk, test=test) for pk, test in enumerate(["svc", *["fvc"] * 5], 1)]
    assert [pair.pk for pair in lineage.latest(pairs)] == [1, 4, 5, 6]


def test_what_was_learned_from_all_the_pairs_stands(monkeypatch):
    patient = register()
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(lineage, "LATEST_PAIRS", 100)
        pairs, camera = [enter(patient, blow) for blow in range(4)], enter(patient, 5, None)
        run_jobs()
    Calibration.objects.filter(pk=patient.calibration().pk).update(basis=lineage.basis(Lineage(patient).pairs))
    assert set(now(camera).calibration.trials.all()) == set(pairs)
    assert not Lineage(patient).out_of_date


def test_calibrating_gives_way_to_a_blow_that_comes_meanwhile(monkeypatch):
    patient, other, calibrate, seen = register(), register(), calibrating.calibrate, []

    def with_a_blow_meanwhile(*arguments, **options):
        seen.append(Trial.objects.filter(state=Trial.State.QUEUED).count())
        add_trial(visit(other, 1), "fvc", typed_values={"fvc": 3 + len(seen) / 10})
        return calibrate(*arguments, **options)

    monkeypatch.setattr(calibrating, "calibrate", with_a_blow_meanwhile)
    for blow in range(3):
        enter(patient, blow)
    run_jobs()
    assert seen == [0, 0, 0]  # one calibration for each day, and none while a blow waited
    assert not Lineage(patient).out_of_date


def test_a_patient_in_the_chair_does_not_wait_behind_uploads():
    add_trial(visit(register(), 1), "fvc", typed_values={"fvc": 3})
    rest = Job.objects.create(patient=(seated := register()))
    blow = add_trial(visit(seated, 1), "fvc", typed_values={"fvc": 3})
    blow.session.acquisitions.create(trial=blow)
    assert leases.claim() == rest
    assert not leases.holds_up_a_blow(rest)
