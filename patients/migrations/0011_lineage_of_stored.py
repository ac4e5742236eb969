"""Work out what stored calibrations, results and rulings came from. No value changes."""

from typing import Any

from django.db import migrations
from django.db.models import Q


def _calibrations(apps: Any, editor: Any) -> None:
    Calibration, Job, Trial = (apps.get_model("patients", name) for name in ("Calibration", "Job", "Trial"))
    for calibration in Calibration.objects.defer("stored").iterator(chunk_size=100):
        learned_from, basis = [], []
        for review in calibration.reviews:
            pair = Trial.objects.select_related("session", "result").get(pk=review["trial"])
            same = pair.result and pair.result.summary["measures"] == review["spirometer"]
            source = f"{pair.pk} {pair.result_id if same else 'superseded'} {pair.traces.name.rpartition('_')[2]}"
            learned_from += [source] * review["used"]
            basis.append(f"{source} {pair.pair_use} {pair.session.date} {pair.number}")
        # Only a patient's last calibration is known to have seen the pairs as they are now.
        later = Calibration.objects.filter(patient=calibration.patient_id, pk__gt=calibration.pk)
        waiting = Job.objects.filter(patient=calibration.patient_id, state__in=["queued", "running"])
        if later.exists() or waiting.exists():
            basis = ["unknown"]
        Calibration.objects.filter(pk=calibration.pk).update(learned_from=learned_from, basis=basis)
    measured = Trial.objects.filter(result__calibration__isnull=False).values_list("pk", "result__calibration")
    checked = Trial.objects.exclude(calibration_check=None).values_list("pk", "calibration_check")
    for pk, calibration in [*measured, *((pk, check["calibration"]) for pk, check in checked)]:
        Trial.objects.filter(pk=pk).update(calibration=calibration)


def _rulings(apps: Any, editor: Any) -> None:
    Result, Ruling = (apps.get_model("patients", name) for name in ("Result", "Ruling"))
    for pk, trial, created_at in list(Ruling.objects.values_list("pk", "trial", "created_at")):
        then = Result.objects.filter(trial=trial, created_at__lte=created_at).order_by("pk")
        if summary := then.values_list("summary", flat=True).last():
            keys = () if summary["source"] == "camera" else ("fvc", "fev1", "vc")
            judged = [summary["test"], *(round(summary["measures"].get(key) or 0.0, 2) for key in keys)]
            Ruling.objects.filter(pk=pk).update(judged=judged)


def _worklists(apps: Any, editor: Any) -> None:
    """A pair that does not match, and a ruling on other values, no longer count."""
    trials = apps.get_model("patients", "Trial").objects.filter(~Q(mismatch="") | Q(rulings__isnull=False))
    apps.get_model("patients", "Standing").objects.filter(patient__in=trials.values("session__patient")).update(
        stale=True
    )


class Migration(migrations.Migration):
    dependencies = [("patients", "0010_lineage")]
    operations = [
        migrations.RunPython(_calibrations, migrations.RunPython.noop),
        migrations.RunPython(_rulings, migrations.RunPython.noop),
        migrations.RunPython(_worklists, migrations.RunPython.noop),
    ]
