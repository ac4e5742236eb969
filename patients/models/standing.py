from django.db import models

from patients.models.finding_fields import FindingField


class Standing(models.Model):
    """What the worklists say of a patient. It is worked out from the records, again whenever they change."""

    patient = models.OneToOneField("Patient", models.CASCADE, primary_key=True)
    stale = models.BooleanField(default=True)
    fall = FindingField(blank=True)
    fall_seen = models.TextField(blank=True)  # the marks of the falls that a physician has seen
    flagged_on = models.DateField(null=True, db_index=True)  # of the session that shows a fall not yet seen
    calibration_due_on = models.DateField(null=True, db_index=True)
    calibration_doubt = FindingField(blank=True)

    class Meta:
        indexes = [models.Index(fields=["patient"], condition=models.Q(stale=True), name="stale_standings")]

    def __str__(self) -> str:
        return f"Standing {self.pk}"
