import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("patients", "0009_falls_seen"),
    ]

    operations = [
        migrations.AddField(
            model_name="calibration",
            name="basis",
            field=models.JSONField(default=list, null=True),
        ),
        migrations.AddField(
            model_name="calibration",
            name="learned_from",
            field=models.JSONField(default=list),
        ),
        migrations.AddField(
            model_name="ruling",
            name="judged",
            field=models.JSONField(default=list),
        ),
        migrations.AddField(
            model_name="session",
            name="choices",
            field=models.JSONField(default=dict, editable=False),
        ),
        migrations.AddField(
            model_name="trial",
            name="calibration",
            field=models.ForeignKey(
                null=True, on_delete=django.db.models.deletion.SET_NULL, related_name="+", to="patients.calibration"
            ),
        ),
        migrations.AddField(
            model_name="trial",
            name="repeat_of",
            field=models.ForeignKey(
                null=True, on_delete=django.db.models.deletion.SET_NULL, related_name="+", to="patients.trial"
            ),
        ),
        migrations.AddField(
            model_name="trial",
            name="retired_on",
            field=models.DateField(null=True),
        ),
        migrations.AlterField(
            model_name="trial",
            name="pair_use",
            field=models.CharField(
                choices=[
                    ("auto", "If Matching"),
                    ("leave_out", "Leave Out"),
                    ("keep", "Keep"),
                    ("reading", "Reading Only"),
                ],
                default="auto",
                max_length=10,
            ),
        ),
    ]
