from typing import Any

from django.contrib.auth.models import AbstractUser
from django.db import models
from django.db.models.functions import Lower
from django.http import HttpRequest

ROLES = ("technician", "physician", "administrator")


class Staff(AbstractUser):
    """One person may hold several roles, as the only account of a small clinic does."""

    technician = models.BooleanField(default=True)
    physician = models.BooleanField(default=False)
    administrator = models.BooleanField(default=False)
    sign_on_name = models.CharField(max_length=254, blank=True)  # at the hospital's OIDC provider
    must_change_password = models.BooleanField(default=False)  # an administrator knows this one

    class Meta:
        verbose_name_plural = "staff"
        constraints = [
            models.UniqueConstraint(
                Lower("sign_on_name"),
                condition=~models.Q(sign_on_name=""),
                name="one_account_for_a_sign_on_name",
                violation_error_message="Another account has this sign-on name.",
            )
        ]

    def __str__(self) -> str:
        return self.get_full_name() or self.username

    def save(self, *args: Any, **kwargs: Any) -> None:
        if self._state.adding and self.is_superuser:  # as from createsuperuser
            self.technician = self.physician = self.administrator = True
        super().save(*args, **kwargs)

    @classmethod
    def of(cls, request: HttpRequest) -> "Staff":
        """Whoever is logged in, on a page that needs a login."""
        assert isinstance(request.user, Staff)
        return request.user

    @property
    def roles(self) -> list[str]:
        return [role for role in ROLES if getattr(self, role)]

    @property
    def is_clinical(self) -> bool:
        return self.technician or self.physician
