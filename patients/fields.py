"""Form fields that accept what people type."""

import datetime
import unicodedata
from typing import Any

from django import forms
from django.utils import timezone
from django.utils.dates import MONTHS

from breathing.tables import MAX_TABLE_BYTES


class _DateBoxes(forms.MultiWidget):
    def __init__(self) -> None:
        super().__init__({part: forms.TextInput() for part in ("day", "month", "year")})

    def decompress(self, value: datetime.date | None) -> list[int | None]:
        return [value.day, value.month, value.year] if value else [None] * 3


class PastDateField(forms.MultiValueField):
    """Day, month and year in three boxes, so that 3/4 is never ambiguous."""

    def __init__(self, *, what: str, **kwargs: Any) -> None:
        self._what = what
        missing = f"Enter the day, month and year of {what}."
        boxes = [forms.CharField(max_length=12) for _ in range(3)]
        super().__init__(boxes, widget=_DateBoxes(), error_messages={"required": missing}, **kwargs)

    def compress(self, data_list: list[str]) -> datetime.date | None:
        if not data_list:
            return None
        day, month, year = (unicodedata.normalize("NFKC", part).lower() for part in data_list)
        if len(month) >= 3:
            month = next((str(n) for n, name in MONTHS.items() if name.lower().startswith(month)), month)
        if len(year) != 4:
            raise forms.ValidationError("Enter the year with four digits.")
        try:
            date = datetime.date(int(year), int(month), int(day))
        except (ValueError, OverflowError) as error:
            raise forms.ValidationError(f"Enter a real date for {self._what}.") from error
        if not datetime.date(1900, 1, 1) <= date <= timezone.localdate():
            raise forms.ValidationError(f"Enter a date between 1900 and today for {self._what}.")
        return date


class SmallFileField(forms.FileField):
    """A spirometer's export or a list, which is read whole."""

    default_error_messages = {"required": "Choose a file.", "empty": "The file is empty. Export it again."}

    def validate(self, value: Any) -> None:
        super().validate(value)
        if value and value.size > MAX_TABLE_BYTES:
            raise forms.ValidationError(
                f"This is larger than {MAX_TABLE_BYTES // 10**6} MB. Check that it is the right file."
            )


class QuantityField(forms.FloatField):
    """A number in a stated unit, with either decimal mark."""

    def __init__(self, label: str, unit: str, low: float, high: float, **kwargs: Any) -> None:
        self.unit = unit
        message = f"Enter {label if label.isupper() else 'the ' + label.lower()} in {unit}, from {low:g} to {high:g}."
        super().__init__(
            label=label,
            min_value=low,
            max_value=high,
            widget=forms.TextInput({"inputmode": "decimal", "class": "short"}),
            error_messages=dict.fromkeys(("required", "invalid", "min_value", "max_value"), message),
            **kwargs,
        )

    def prepare_value(self, value: Any) -> Any:
        return f"{value:g}" if isinstance(value, float) else value

    def to_python(self, value: Any) -> Any:
        text = unicodedata.normalize("NFKC", str(value or "")).strip().lower().removesuffix(self.unit.lower())
        return super().to_python(text.replace(",", ".").strip())
