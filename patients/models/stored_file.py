from django.db import models
from django.utils import timezone


class StoredFile(models.Model):
    """A file in the store. The row is written before its first byte, and deleted after its last."""

    name = models.CharField(max_length=100, primary_key=True)  # it ends in the content's checksum
    patient = models.ForeignKey("Patient", models.PROTECT, related_name="stored_files")
    whole = models.BooleanField(default=False)  # all of it has been written
    created_at = models.DateTimeField(default=timezone.now)

    def __str__(self) -> str:
        return self.name
