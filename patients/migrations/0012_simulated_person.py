"""A demo patient's simulated body was known by their record number. It now has a column."""

from typing import Any

from django.db import migrations, models


def from_record_numbers(apps: Any, _: Any) -> None:
    patients = apps.get_model("patients", "Patient").objects
    for pk, number in list(
        patients.filter(record_number__regex=r"^SIM-[0-9]{1,9}$").values_list("pk", "record_number")
    ):
        patients.filter(pk=pk).update(simulated_person=int(number.removeprefix("SIM-")))


class Migration(migrations.Migration):
    dependencies = [("patients", "0011_lineage_of_stored")]
    operations = [
        migrations.AddField("patient", "simulated_person", models.PositiveIntegerField(editable=False, null=True)),
        migrations.RunPython(from_record_numbers, migrations.RunPython.noop),
    ]
