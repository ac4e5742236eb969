from typing import Self

from django.conf import settings
from django.db import models

from breathing.reference.equations import DEFAULT_EQUATION, EQUATIONS

FORCED_EQUATIONS = {key: equation.title for key, equation in EQUATIONS.items() if key != "gli-2021"}


class Clinic(models.Model):
    """The one row of choices that hold for the whole clinic."""

    name = models.CharField(max_length=80, blank=True)
    address = models.CharField(max_length=140, blank=True)
    logo = models.BinaryField(null=True)  # a PNG
    paper = models.CharField(max_length=10, choices={"a4": "A4", "letter": "US Letter"}, default="a4")
    equation = models.CharField(max_length=20, choices=FORCED_EQUATIONS, default=DEFAULT_EQUATION)
    gold = models.BooleanField(default=False)
    retention_days = models.PositiveIntegerField(null=True)  # for frames; with none they are kept

    def __str__(self) -> str:
        return self.name

    @classmethod
    def current(cls, locked: bool = False) -> Self:
        rows = cls.objects.select_for_update() if locked else cls.objects.all()
        return rows.defer("logo").first() or cls(pk=1, name=settings.CLINIC_NAME)
