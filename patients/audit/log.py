"""Write the audit log. Every route that shows or changes a record is logged from here, so that no view can forget."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from django.apps import apps
from django.contrib.auth import signals
from django.http import HttpRequest
from django.http.response import HttpResponseBase
from django.utils import timezone

from patients.editing import EditForm
from patients.models import AuditEntry, Staff
from patients.staff.routes import page_rule

Action = AuditEntry.Action
_SAME_LOOK = timedelta(minutes=5)  # a page that redraws itself is one look
_OWNERS = {  # by the start of an address: the model that its key belongs to, and the way to the patient
    "patients": ("Patient", "pk"),
    "sessions": ("Session", "patient"),
    "trials": ("Trial", "session__patient"),
    "captures": ("Capture", "session__patient"),
    "monitoring": ("MonitoringSession", "patient"),
    "imports": ("HeldFile", "patient"),
}


@dataclass
class _Note:
    patient: int | None = None
    detail: str = ""
    action: str = ""


def _note_of(request: HttpRequest) -> _Note:
    return request.__dict__.setdefault("audit_note", _Note())


def find_patient(request: HttpRequest) -> None:
    key = request.resolver_match and request.resolver_match.kwargs.get("pk")
    if key and (owner := _OWNERS.get(request.path_info.split("/")[1])):
        rows = apps.get_model("patients", owner[0]).objects.filter(pk=key)
        _note_of(request).patient = rows.values_list(owner[1], flat=True).first()


def note(
    request: HttpRequest, detail: str = "", action: str = "", patient: int | None = None, form: EditForm | None = None
) -> None:
    """Add to this request's entry. `detail` must hold none of a patient's details."""
    noted = _note_of(request)
    noted.detail = ": ".join(filter(None, [detail, ", ".join(form.changed_fields) if form else ""]))
    noted.action, noted.patient = action, patient or noted.patient


def record(request: HttpRequest | None, action: str, what: str, patient: int | None = None, **known: str) -> None:
    if request:
        known.setdefault("username", getattr(request.user, "username", "") if hasattr(request, "user") else "")
        known["address"] = request.META.get("REMOTE_ADDR", "")[:45]
    AuditEntry.objects.create(action=action, what=what[:300], patient_number=patient, **known)


def record_request(request: HttpRequest, response: HttpResponseBase) -> None:
    if request.resolver_match is None:
        return
    name, noted, path = request.resolver_match.url_name, _note_of(request), request.path[:200]
    what = page_rule(name).what
    action = Action.REFUSED if response.status_code == 403 else what and (noted.action or _action(request, response))
    if not action:
        return
    lately = AuditEntry.objects.filter(username=Staff.of(request).username, at__gt=timezone.now() - _SAME_LOOK)
    if action != Action.VIEWED or not lately.filter(path=path, action=action).exists():
        record(
            request, action, (what or name or "") + f" ({noted.detail})" * bool(noted.detail), noted.patient, path=path
        )


def _action(request: HttpRequest, response: HttpResponseBase) -> str:
    redirected = response.status_code == 302
    if response.status_code >= 400 or request.method == "HEAD" or (redirected and request.method == "GET"):
        return ""
    if response.get("Content-Disposition", "").startswith("attachment"):
        return Action.EXPORTED
    # A form that is refused comes back as a page, which shows the record and changes nothing.
    changed = request.method == "POST" and (redirected or "text/html" not in response.get("Content-Type", ""))
    return Action.CHANGED if changed else Action.VIEWED


def _logged_in(request: HttpRequest, user: Staff, **_: Any) -> None:
    record(request, Action.LOGGED_IN, "", username=user.username)


def _logged_out(request: HttpRequest, user: Staff | None, **_: Any) -> None:
    if user:
        record(request, Action.LOGGED_OUT, "", username=user.username)


def _failed(request: HttpRequest | None, credentials: dict[str, Any], **_: Any) -> None:
    """Only a real username is kept: people type their password into that box by mistake."""
    known = Staff.objects.filter(username=credentials.get("username") or "").values_list("username", flat=True).first()
    record(request, Action.FAILED_LOGIN, "" if known else "an unknown account", username=known or "")


def connect() -> None:
    signals.user_logged_in.connect(_logged_in)
    signals.user_logged_out.connect(_logged_out)
    signals.user_login_failed.connect(_failed)
