import uuid
from typing import Any

import django.db.models.deletion
import django.utils.timezone
from django.core.management.color import no_style
from django.db import migrations, models

import patients.models.trial

_CUT_OFF = "The station could not be reached at the end"


def _picked(row: Any, names: str) -> dict[str, Any]:
    return {name: getattr(row, name) for name in names.split()}


def _make_cameras(Station: Any, Camera: Any) -> None:
    """Each has its old station's key, which addresses and the audit log hold."""
    old = list(Station.objects.order_by(models.F("seen_at").desc(nulls_last=True)))
    for one in old:
        station, position = one, 0
        if one.front_token_hash:
            about = _picked(one, "name software_version")
            station = Station.objects.get_or_create(token_hash=one.front_token_hash, defaults=about)[0]
            position = 1 + Camera.objects.filter(station=station, position__gt=0).count()
        Camera.objects.create(
            station=station,
            position=position,
            kind=one.camera,
            released_token_hash=one.token_hash if position else "",
            **_picked(one, "id rig_id side seen_at problem"),
        )


def _convert_captures(Capture: Any, Acquisition: Any, Stream: Any) -> None:
    """Each is a stream of the same key, which its station's unsent files are named by."""
    for one in Capture.objects.filter(front=None).iterator():
        Acquisition.objects.create(**_picked(one, "id created_at session_id test stage calibrating rig_id trial_id"))
    for one in Capture.objects.select_related("trial").iterator():
        Stream.objects.create(
            acquisition_id=one.front_id or one.pk,
            camera_id=one.station_id,
            camera_kind=one.camera,
            side="back" if one.front_id else "front",
            recording=(one.trial or one).recording.name,
            traces=one.traces.name,
            **_picked(one, "id state problem frames dropped overruns clock"),
        )


def _convert_monitoring(MonitoringSession: Any, Acquisition: Any, Stream: Any) -> None:
    for one in MonitoringSession.objects.exclude(station=None).select_related("station").iterator():
        state = one.state
        if state == "ended" and one.problem.startswith(_CUT_OFF):
            state = "unheard"
        elif state == "ended":
            state = "uploading" if one.keep_frames and not one.recording_bytes else "stored"
        key, created_at = one.submission, one.started_at or one.created_at
        Acquisition.objects.create(id=key, purpose="monitoring", monitoring=one, created_at=created_at)
        camera = {"camera_id": one.station_id, "camera_kind": one.station.camera}
        Stream.objects.create(id=key, acquisition_id=key, state=state, **camera)


def convert(apps: Any, schema_editor: Any) -> None:
    names = "Station Camera Capture MonitoringSession Acquisition Stream"
    Station, Camera, Capture, MonitoringSession, Acquisition, Stream = (
        apps.get_model("patients", name) for name in names.split()
    )
    _make_cameras(Station, Camera)
    _convert_captures(Capture, Acquisition, Stream)
    _convert_monitoring(MonitoringSession, Acquisition, Stream)
    Capture.objects.update(front=None)
    Capture.objects.all().delete()
    MonitoringSession.objects.update(station=None)
    Station.objects.exclude(front_token_hash="").delete()
    connection = schema_editor.connection
    for statement in connection.ops.sequence_reset_sql(no_style(), [Camera]):
        schema_editor.execute(statement)
    if connection.vendor == "postgresql":  # it alters no table that has checks outstanding
        connection.check_constraints()


class Migration(migrations.Migration):
    dependencies = [("patients", "0013_matching")]

    operations = [
        migrations.CreateModel(
            name="Acquisition",
            fields=[
                ("id", models.UUIDField(default=uuid.uuid4, primary_key=True, serialize=False)),
                (
                    "purpose",
                    models.CharField(
                        choices=[("trial", "Trial"), ("monitoring", "Monitoring"), ("photograph", "Photograph")],
                        default="trial",
                        max_length=10,
                    ),
                ),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
                (
                    "test",
                    models.CharField(
                        blank=True, choices=[("fvc", "Forced (FVC)"), ("svc", "Slow (SVC)")], max_length=3
                    ),
                ),
                (
                    "stage",
                    models.CharField(
                        blank=True, choices=[("pre", "Before, or none given"), ("post", "After")], max_length=4
                    ),
                ),
                ("calibrating", models.BooleanField(default=False)),
            ],
            options={
                "ordering": ["created_at"],
            },
        ),
        migrations.CreateModel(
            name="Camera",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("position", models.PositiveSmallIntegerField(default=0)),
                ("kind", models.CharField(blank=True, max_length=20)),
                ("side", models.CharField(blank=True, max_length=5)),
                ("released_token_hash", models.CharField(blank=True, max_length=64)),
                ("channel", models.CharField(blank=True, max_length=200)),
                ("seen_at", models.DateTimeField(null=True)),
                ("problem", models.TextField(blank=True)),
                ("held_until", models.DateTimeField(null=True)),
            ],
            options={
                "ordering": ["station__name", "station_id", "position"],
            },
        ),
        migrations.CreateModel(
            name="Stream",
            fields=[
                ("id", models.UUIDField(default=uuid.uuid4, primary_key=True, serialize=False)),
                ("camera_kind", models.CharField(max_length=20)),
                ("side", models.CharField(default="front", max_length=5)),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("recording", "Recording"),
                            ("stopping", "Stopping"),
                            ("unheard", "Unheard"),
                            ("uploading", "Uploading"),
                            ("stored", "Stored"),
                            ("discarded", "Discarded"),
                            ("failed", "Failed"),
                        ],
                        default="recording",
                        max_length=10,
                    ),
                ),
                ("problem", models.TextField(blank=True)),
                ("frames", models.PositiveIntegerField(null=True)),
                ("dropped", models.PositiveIntegerField(null=True)),
                ("overruns", models.PositiveIntegerField(null=True)),
                ("clock", models.JSONField(null=True)),
                ("recording", models.FileField(blank=True, upload_to=patients.models.trial.stored_name)),
                ("traces", models.FileField(blank=True, upload_to=patients.models.trial.stored_name)),
                ("photograph", models.BinaryField(null=True)),
            ],
        ),
        migrations.AddField(
            model_name="acquisition",
            name="monitoring",
            field=models.OneToOneField(
                null=True, on_delete=django.db.models.deletion.PROTECT, to="patients.monitoringsession"
            ),
        ),
        migrations.AddField(
            model_name="acquisition",
            name="rig",
            field=models.ForeignKey(
                null=True, on_delete=django.db.models.deletion.PROTECT, related_name="+", to="patients.rig"
            ),
        ),
        migrations.AddField(
            model_name="acquisition",
            name="session",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="acquisitions",
                to="patients.session",
            ),
        ),
        migrations.AddField(
            model_name="acquisition",
            name="trial",
            field=models.OneToOneField(null=True, on_delete=django.db.models.deletion.PROTECT, to="patients.trial"),
        ),
        migrations.AddField(
            model_name="camera",
            name="rig",
            field=models.ForeignKey(
                null=True, on_delete=django.db.models.deletion.PROTECT, related_name="cameras", to="patients.rig"
            ),
        ),
        migrations.AddField(
            model_name="camera",
            name="session",
            field=models.ForeignKey(
                null=True, on_delete=django.db.models.deletion.SET_NULL, related_name="+", to="patients.session"
            ),
        ),
        migrations.AddField(
            model_name="camera",
            name="station",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE, related_name="cameras", to="patients.station"
            ),
        ),
        migrations.AddField(
            model_name="stream",
            name="acquisition",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE, related_name="streams", to="patients.acquisition"
            ),
        ),
        migrations.AddField(
            model_name="stream",
            name="camera",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT, related_name="streams", to="patients.camera"
            ),
        ),
        migrations.AddConstraint(
            model_name="camera",
            constraint=models.UniqueConstraint(fields=("station", "position"), name="one_camera_in_a_position"),
        ),
        migrations.AddConstraint(
            model_name="stream",
            constraint=models.UniqueConstraint(fields=("acquisition", "side"), name="one_stream_for_a_side"),
        ),
        migrations.AddConstraint(
            model_name="stream",
            constraint=models.UniqueConstraint(
                condition=models.Q(("state__in", ["recording", "stopping"])),
                fields=("camera",),
                name="one_live_stream_on_a_camera",
            ),
        ),
        migrations.RunPython(convert),
        migrations.RemoveConstraint(model_name="monitoringsession", name="one_live_monitoring_on_a_station"),
        migrations.RemoveField(model_name="monitoringsession", name="station"),
        migrations.RemoveField(model_name="station", name="camera"),
        migrations.RemoveField(model_name="station", name="channel"),
        migrations.RemoveField(model_name="station", name="front_token_hash"),
        migrations.RemoveField(model_name="station", name="held_until"),
        migrations.RemoveField(model_name="station", name="problem"),
        migrations.RemoveField(model_name="station", name="rig"),
        migrations.RemoveField(model_name="station", name="seen_at"),
        migrations.RemoveField(model_name="station", name="session"),
        migrations.RemoveField(model_name="station", name="side"),
        migrations.DeleteModel(name="Capture"),
    ]
