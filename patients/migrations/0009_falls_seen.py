"""A fall that was seen was known by its words. It is now known by its day, and more falls are looked for."""

from typing import Any

from django.db import migrations
from django.db.models import Count, F


def mark_by_day(apps: Any, _: Any) -> None:
    standings = apps.get_model("patients", "Standing").objects
    standings.exclude(fall_seen=F("fall")).update(fall_seen="")
    measured = apps.get_model("patients", "Trial").objects.filter(withdrawn=False).exclude(result=None)
    for pk in list(standings.exclude(fall_seen="").values_list("pk", flat=True)):
        days = measured.filter(session__patient=pk).values_list("session__date", flat=True).distinct()
        standings.filter(pk=pk).update(fall_seen=" ".join(sorted({str(day) for day in days})))
    sessions = apps.get_model("patients", "Session").objects.order_by().values("patient").annotate(count=Count("pk"))
    standings.filter(patient__in=sessions.filter(count__gt=1).values("patient")).update(stale=True)


class Migration(migrations.Migration):
    dependencies = [("patients", "0008_stored_files")]
    operations = [migrations.RunPython(mark_by_day, migrations.RunPython.noop)]
