"""Columns that keep each finding as its code and values, and word it when it is read.

Migrations know them as Django's own fields, so a backup copies what is stored and never a wording.
"""

import json
from contextlib import suppress
from typing import Any

from django.db import models

from breathing.findings import Finding, packed, unpacked, with_codes


class FindingField(models.TextField):
    """One finding, as JSON, or else a plain sentence."""

    def deconstruct(self) -> Any:
        name, _, *arguments = super().deconstruct()
        return name, "django.db.models.TextField", *arguments

    def get_prep_value(self, value: Any) -> Any:
        return json.dumps(packed(value)) if isinstance(value, Finding) else super().get_prep_value(value)

    def from_db_value(self, value: str | None, *_: Any) -> str | None:
        with suppress(ValueError):
            if value and isinstance(finding := json.loads(value, cls=_Decoder), Finding):
                return finding
        return value


class _Decoder(json.JSONDecoder):
    def __init__(self) -> None:
        super().__init__(object_hook=unpacked)


class JSONWithFindings(models.JSONField):
    def __init__(self, **options: Any) -> None:
        super().__init__(decoder=_Decoder, **options)

    def deconstruct(self) -> Any:
        name, _, arguments, options = super().deconstruct()
        del options["decoder"]
        return name, "django.db.models.JSONField", arguments, options

    def get_prep_value(self, value: Any) -> Any:
        return super().get_prep_value(packed(value))

    def value_to_string(self, obj: models.Model) -> Any:
        """For a patient's export."""
        return with_codes(self.value_from_object(obj))
