import uuid
from datetime import timedelta
from typing import Self

from django.conf import settings
from django.core.files.uploadedfile import UploadedFile
from django.db import models
from django.http import HttpRequest
from django.utils import timezone

_KEPT = timedelta(hours=12)


class HeldFile(models.Model):
    """An import's file, between its upload and the decision on its preview."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    owner = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, related_name="+")
    patient = models.ForeignKey("Patient", models.CASCADE, null=True, related_name="+")
    name = models.CharField(max_length=255)
    content = models.BinaryField()
    created_at = models.DateTimeField(auto_now_add=True)

    def __str__(self) -> str:
        return f"Held file {self.pk}"

    @classmethod
    def hold(cls, request: HttpRequest, upload: UploadedFile, patient_id: int | None = None) -> Self:
        cls.drop_abandoned()
        upload.seek(0)
        name = (upload.name or "")[-255:]
        return cls.objects.create(owner_id=request.user.pk, patient_id=patient_id, name=name, content=upload.read())

    @classmethod
    def drop_abandoned(cls) -> None:
        cls.objects.filter(created_at__lt=timezone.now() - _KEPT).delete()
