"""Two people who edit one record never silently overwrite each other."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from django import forms
from django.db import transaction
from django.db.models import Model
from django.http import HttpRequest
from django.shortcuts import get_object_or_404


@contextmanager
def editing(request: HttpRequest, model: type[Model], pk: int | None) -> Iterator[Any]:
    """The record, if there is one yet. While a form is being saved, it is locked."""
    saving = request.method == "POST"
    with transaction.atomic() if saving else nullcontext():
        rows = model._default_manager.select_for_update() if saving else model._default_manager.all()
        yield get_object_or_404(rows, pk=pk) if pk else None


class EditForm(forms.Form):
    """It carries a digest of the values that it was drawn from. Validate it within `editing`."""

    edited_from = forms.CharField(widget=forms.HiddenInput, required=False)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.initial = dict(self.initial, edited_from=self._digest())

    def stored_values(self) -> dict[str, Any]:
        return {name: value for name, value in self.initial.items() if name != "edited_from"}

    def _digest(self) -> str:
        return hashlib.sha256(repr(sorted(self.stored_values().items())).encode()).hexdigest()[:16]

    @property
    def changed_fields(self) -> list[str]:
        return [name for name in self.changed_data if name != "edited_from"]

    @property
    def changes(self) -> str:
        """For the audit log, which names fields and holds none of their values."""
        return ", ".join(self.changed_fields)

    def full_clean(self) -> None:
        super().full_clean()
        getattr(self, "cleaned_data", {}).pop("edited_from", None)
        seen, now = self.data.get(self.add_prefix("edited_from")), self.initial["edited_from"]
        is_new = hasattr(self, "instance") and self.instance._state.adding and not self.instance.pk
        if seen in (None, now) or is_new or not self.changed_fields:  # the last is a form sent twice
            return
        theirs = "; ".join(f"{self[name].label}: {self._stored_words(name)}" for name in self.changed_fields)
        self.add_error(
            None,
            f"Somebody else saved this while you were editing, so nothing of yours is saved yet. Where it differs "
            f"from your form, it now has: {theirs}. Correct your form, or save again to replace theirs.",
        )
        self.data = self.data.copy()  # type: ignore[attr-defined]
        self.data[self.add_prefix("edited_from")] = now

    def _stored_words(self, name: str) -> str:
        value = self.stored_values().get(name)
        if isinstance(value, bool):
            return "yes" if value else "no"
        return str(dict(getattr(self.fields[name], "choices", [])).get(str(value), value) or "nothing")
