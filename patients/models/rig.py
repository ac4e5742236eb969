"""Two opposing cameras."""

from typing import Self

from django.db import models
from django.urls import reverse
from django.utils import timezone
from django.utils.dateformat import format as format_date

from breathing.recordings.rig import Side
from breathing.rig import Background
from patients.models.results import Unchanging


class RigQuerySet(models.QuerySet):
    def current(self) -> Self:
        return self.filter(successor=None)


class Rig(Unchanging):
    """One set-up. Cameras point to the rig that they now belong to, and trials to the one that they were made with."""

    name = models.CharField(max_length=60)
    supersedes = models.OneToOneField("self", models.PROTECT, null=True, related_name="successor")
    stored = models.JSONField()  # what rig.json holds
    thickness_mm = models.FloatField()  # of the boards
    backgrounds = models.JSONField()  # by side; null where the camera saw too little of the room
    picture = models.BinaryField()  # a JPEG of both views, with the crossings marked
    simulated = models.BooleanField(default=False)

    objects = RigQuerySet.as_manager()

    class Meta:
        ordering = ["-created_at"]

    def __str__(self) -> str:
        return f"{self.name}, set up {format_date(timezone.localtime(self.created_at), 'j F Y, H:i')}"

    def get_absolute_url(self) -> str:
        return reverse("rig", args=[self.pk])

    def background(self, side: Side) -> Background | None:
        return Background.from_json(self.backgrounds[side]) if self.backgrounds[side] else None

    @property
    def has_moved(self) -> bool:
        """As the last trial made with it showed."""
        return bool(self.trials.exclude(rig_moved=None).order_by("pk").values_list("rig_moved", flat=True).last())
