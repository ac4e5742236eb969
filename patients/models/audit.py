from django.db import models
from django.utils import timezone


class AuditEntry(models.Model):
    """It names records by number and fields by name, and holds none of their values. So it outlives an erasure."""

    class Action(models.TextChoices):
        VIEWED = "viewed"
        CHANGED = "changed"
        EXPORTED = "exported"
        SIGNED = "signed"
        ERASED = "erased"
        REFUSED = "refused", "Was refused"
        LOGGED_IN = "logged in"
        LOGGED_OUT = "logged out"
        FAILED_LOGIN = "failed login", "Failed to log in"

    at = models.DateTimeField(default=timezone.now, db_index=True)
    username = models.CharField(max_length=150, blank=True)  # empty for the system itself
    address = models.CharField(max_length=45, blank=True)
    action = models.CharField(max_length=12, choices=Action)
    what = models.CharField(max_length=300)
    path = models.CharField(max_length=200, blank=True)
    patient_number = models.BigIntegerField(null=True)  # a Patient's key

    class Meta:
        verbose_name_plural = "audit entries"
        indexes = [models.Index(fields=["username", "at"]), models.Index(fields=["patient_number", "at"])]

    def __str__(self) -> str:
        return f"Audit entry {self.pk}"
