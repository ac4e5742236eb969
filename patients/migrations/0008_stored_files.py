from typing import Any

import django.db.models.deletion
import django.utils.timezone
from django.db import migrations, models

from patients.storage import names, store

_COLUMNS = {
    ("Trial", "session__patient"): ["recording", "traces", "spirometer_file"],
    ("Capture", "session__patient"): ["recording", "traces"],
    ("MonitoringSession", "patient"): ["recording", "traces"],
}


def register_files(apps: Any, schema_editor: Any) -> None:
    """Also those that no record names. If their patient was erased, they should have gone then."""
    StoredFile, Patient, AuditEntry = (
        apps.get_model("patients", name) for name in ("StoredFile", "Patient", "AuditEntry")
    )
    rows = {}
    for (model, to_patient), fields in _COLUMNS.items():
        for field in fields:
            named = apps.get_model("patients", model).objects.filter(**{f"{field}__gt": ""})
            for name, patient, created_at in named.values_list(field, to_patient, "created_at").iterator():
                rows[name] = StoredFile(name=name, patient_id=patient, whole=True, created_at=created_at)
    owners = {
        key: pk
        for pk, merged in Patient.objects.values_list("pk", "merged").iterator()
        for key in [pk, *(former["key"] for former in merged)]
    }
    erased = set(AuditEntry.objects.filter(action="erased").values_list("patient_number", flat=True))
    for name in set(names.listed(store(), [*owners, *erased - {None}])) - set(rows):
        if owner := owners.get(names.first_owner(name)):
            rows[name] = StoredFile(name=name, patient_id=owner)
        else:
            store().delete(name)
    StoredFile.objects.bulk_create(rows.values(), batch_size=200)


class Migration(migrations.Migration):
    dependencies = [("patients", "0007_monitoring")]

    operations = [
        migrations.CreateModel(
            name="StoredFile",
            fields=[
                ("name", models.CharField(max_length=100, primary_key=True, serialize=False)),
                ("whole", models.BooleanField(default=False)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
                (
                    "patient",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="stored_files", to="patients.patient"
                    ),
                ),
            ],
        ),
        migrations.RunPython(register_files, migrations.RunPython.noop),
    ]
