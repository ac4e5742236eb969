from django.contrib.auth.models import AbstractUser
from django.http import HttpRequest


class Staff(AbstractUser):
    class Meta:
        verbose_name_plural = "staff"

    def __str__(self) -> str:
        return self.get_full_name() or self.username

    @classmethod
    def of(cls, request: HttpRequest) -> "Staff":
        """Whoever is logged in, on a page that needs a login."""
        assert isinstance(request.user, Staff)
        return request.user
