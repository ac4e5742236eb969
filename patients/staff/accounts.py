"""An administrator's pages for the staff's accounts. One is disabled and never deleted, as records name it."""

from typing import Any

from axes.models import AccessAttempt
from django import forms
from django.conf import settings
from django.contrib import messages
from django.contrib.auth import password_validation
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.utils import timezone
from django_otp.plugins.otp_totp.models import TOTPDevice

from patients.audit import log
from patients.editing import EditForm, editing
from patients.models import Staff
from patients.models.staff import ROLES
from patients.staff.logins import log_out_elsewhere


class AccountForm(EditForm, forms.ModelForm):
    new_password = forms.CharField(
        label="Temporary password",
        required=False,
        strip=False,
        widget=forms.PasswordInput({"autocomplete": "new-password"}),
        help_text="They must choose their own when they next log in.",
    )
    remove_codes = forms.BooleanField(label="Turn off their one-time codes, as for a lost phone", required=False)

    class Meta:
        model = Staff
        fields = ["username", "first_name", *ROLES, "sign_on_name", "is_active"]
        labels = {
            "first_name": "Name, as reports will show it",
            "technician": "Technician: registers, tests and imports",
            "physician": "Physician: all of that, and signs reports and exports the clinic's results",
            "administrator": "Administrator: accounts, stations, settings, audit and privacy",
            "sign_on_name": "Sign-on name (optional)",
            "is_active": "May log in",
        }
        help_texts = {"username": "", "is_active": "", "sign_on_name": "As the hospital's sign-on knows them."}

    def __init__(self, *args: Any, is_own: bool, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if self.instance.pk:
            self.fields["username"].disabled = True  # the audit log knows people by it
            self.fields["new_password"].label = "Temporary password (optional)"
        if is_own:  # or anybody at an administrator's open browser could take the account
            del self.fields["new_password"]
        if is_own or not (self.instance.pk and TOTPDevice.objects.filter(user=self.instance, confirmed=True).exists()):
            del self.fields["remove_codes"]
        if not settings.OIDC_ISSUER:
            del self.fields["sign_on_name"]

    def clean_username(self) -> str:
        username = self.cleaned_data["username"]
        if not self.instance.pk and Staff.objects.filter(username__iexact=username).exists():
            raise forms.ValidationError("Another account has this username.")
        return username

    def clean_new_password(self) -> str:
        if password := self.cleaned_data["new_password"]:
            typed = {name: self.cleaned_data.get(name, "") for name in ("username", "first_name")}
            password_validation.validate_password(password, Staff(**typed))
        elif not self.instance.pk and not self.cleaned_data.get("sign_on_name"):
            raise forms.ValidationError("Enter a temporary password.")
        return password

    def clean(self) -> None:
        super().clean()
        values = self.cleaned_data
        if not any(values[role] for role in ROLES):
            self.add_error("technician", "Select at least one role.")
        administrators = Staff.objects.filter(administrator=True, is_active=True).select_for_update()
        if [self.instance] == list(administrators) and not (values["administrator"] and values["is_active"]):
            self.add_error("administrator", "This is the only administrator. Make somebody else one first.")


def accounts(request: HttpRequest) -> HttpResponse:
    failing = AccessAttempt.objects.filter(
        failures_since_start__gte=settings.AXES_FAILURE_LIMIT,
        attempt_time__gt=timezone.now() - settings.AXES_COOLOFF_TIME,
    )
    context = {
        "accounts": Staff.objects.order_by("-is_active", "username"),
        "locked": set(failing.values_list("username", flat=True)),
        "with_codes": set(TOTPDevice.objects.filter(confirmed=True).values_list("user", flat=True)),
    }
    return render(request, "staff/accounts.html", context)


def edit_account(request: HttpRequest, account: int | None = None) -> HttpResponse:
    with editing(request, Staff, account) as stored:
        form = AccountForm(request.POST or None, instance=stored, is_own=(is_own := stored == request.user))
        if form.is_valid():
            _save(request, form)
            messages.success(request, "Account saved.")
            return redirect("staff")
    return render(request, "staff/account.html", {"form": form, "editing": bool(account), "is_own": is_own})


def _save(request: HttpRequest, form: AccountForm) -> None:
    account, password = form.instance, form.cleaned_data.get("new_password")
    what = "an account" if account.pk else "a new account"
    if password or not account.pk:
        account.set_password(password or None)
        account.must_change_password = bool(password)
    form.save()
    if {"is_active", "sign_on_name"} & set(form.changed_data):  # or its old logins would come back with it
        log_out_elsewhere(account, request.session.session_key)
    if form.cleaned_data.get("remove_codes"):
        TOTPDevice.objects.filter(user=account).delete()
    AccessAttempt.objects.filter(username=account.username).delete()  # saving unlocks it
    standing = ", ".join(account.roles) if account.is_active else "disabled"
    log.changed(what, detail=f"{account.username}, now {standing}: {form.changes}".removesuffix(": "))
