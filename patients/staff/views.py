"""Logging in, and one's own account."""

from typing import Any

import segno
from django import forms
from django.conf import settings
from django.contrib import messages
from django.contrib.auth import user_login_failed, views
from django.contrib.auth.forms import AuthenticationForm
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse_lazy
from django.utils.safestring import mark_safe
from django_otp.plugins.otp_totp.models import TOTPDevice

from patients.audit import log
from patients.models import Staff

_WRONG_CODE = "Enter the six-digit code that your app now shows. Each works once."


def _code_field(label: str, **options: Any) -> forms.CharField:
    widget = forms.TextInput({"inputmode": "numeric", "autocomplete": "one-time-code", "class": "short"})
    return forms.CharField(label=label, max_length=10, widget=widget, **options)


@transaction.atomic
def _is_right(device: TOTPDevice, code: str) -> bool:
    """Under a lock, so that one code cannot be used twice at once."""
    return TOTPDevice.objects.select_for_update().get(pk=device.pk).verify_token(code.replace(" ", ""))


class LogInForm(AuthenticationForm):
    """The code goes with the password, so that nobody is ever half logged in."""

    code = _code_field("One-time code", required=False, help_text="Only if you have set these up.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not TOTPDevice.objects.filter(confirmed=True).exists():
            del self.fields["code"]

    def clean(self) -> dict[str, Any]:
        values = super().clean()
        device = self.user_cache and TOTPDevice.objects.filter(user=self.user_cache, confirmed=True).first()
        if device and not _is_right(device, values.get("code", "")):
            user_login_failed.send(__name__, credentials={"username": values["username"]}, request=self.request)
            self.add_error("code" if "code" in self.fields else None, _WRONG_CODE)
        return values


class LogIn(views.LoginView):
    template_name = "staff/login.html"
    form_class = LogInForm
    redirect_authenticated_user = True

    def get_context_data(self, **kwargs: Any) -> dict[str, Any]:
        return super().get_context_data(no_accounts=not Staff.objects.exists(), sign_on=settings.OIDC_ISSUER, **kwargs)


class ChangePassword(views.PasswordChangeView):
    template_name = "staff/password.html"
    success_url = reverse_lazy("home")

    @transaction.atomic
    def form_valid(self, form: Any) -> HttpResponse:
        if form.cleaned_data["old_password"] == form.cleaned_data["new_password1"]:
            form.add_error("new_password1", "Choose a password that differs from the old one.")
            return self.form_invalid(form)
        form.user.must_change_password = False
        log.changed("own password")
        messages.success(self.request, "Password changed.")
        return super().form_valid(form)


class _CodeForm(forms.Form):
    code = _code_field("The code that the app shows", error_messages={"required": _WRONG_CODE})


@transaction.atomic
def codes(request: HttpRequest) -> HttpResponse:
    """A right code turns one-time codes on, or off again."""
    devices = TOTPDevice.objects.filter(user=request.user)
    device = devices.order_by("-confirmed", "pk").first() or devices.create(user=request.user, confirmed=False)
    form = _CodeForm(request.POST or None)
    if form.is_valid():
        if _is_right(device, form.cleaned_data["code"]):
            if device.confirmed:
                devices.delete()
            else:
                devices.filter(pk=device.pk).update(confirmed=True)
            log.changed("own one-time codes", detail="off" if device.confirmed else "on")
            messages.success(request, f"One-time codes are {'off' if device.confirmed else 'on'}.")
            return redirect("password")
        form.add_error("code", _WRONG_CODE)
    context: dict[str, Any] = {"form": form, "on": device.confirmed}
    if not device.confirmed:
        picture = segno.make(device.config_url).svg_inline(scale=4, light="white", title="Code for your app to scan")
        context |= {"picture": mark_safe(picture), "key": device.config_url.partition("secret=")[2].partition("&")[0]}
    return render(request, "staff/codes.html", context)


def still_here(request: HttpRequest) -> HttpResponse:
    """A page posts here while somebody types, and asks here whether its login has ended."""
    return HttpResponse(status=204)
