from django.contrib.auth.models import AbstractUser


class Staff(AbstractUser):
    class Meta:
        verbose_name_plural = "staff"

    def __str__(self) -> str:
        return self.get_full_name() or self.username
