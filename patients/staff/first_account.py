"""The one-time link that creates the first account."""

from django import forms
from django.contrib.auth import login
from django.contrib.auth.forms import BaseUserCreationForm
from django.contrib.auth.models import Permission
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.utils.crypto import constant_time_compare, salted_hmac

from patients.models import Staff


def first_account_path() -> str | None:
    """Derived from the secret key, and dead once any account exists."""
    if Staff.objects.exists():
        return None
    return reverse("first_account", args=[salted_hmac("first account", "", algorithm="sha256").hexdigest()[:32]])


class FirstAccountForm(BaseUserCreationForm):
    first_name = forms.CharField(
        label="Your name (optional)", help_text="As reports will show it.", max_length=150, required=False
    )

    class Meta:
        model = Staff
        fields = ["username", "first_name"]
        help_texts = {"username": ""}


def first_account(request: HttpRequest, token: str) -> HttpResponse:
    form = FirstAccountForm(request.POST or None, instance=Staff(physician=True, administrator=True))
    with transaction.atomic():
        list(Permission.objects.select_for_update().order_by("pk")[:1])  # a row to queue on, as there is no account yet
        if not constant_time_compare(request.path, first_account_path() or ""):
            return render(request, "staff/link_used.html", status=404)
        if request.method == "POST" and form.is_valid():
            login(request, form.save(), "django.contrib.auth.backends.ModelBackend")
            return redirect("home")
    return render(request, "staff/first_account.html", {"form": form})
