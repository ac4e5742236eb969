"""Put values into a sentence, in the language that gettext finds in the environment."""

import datetime
import gettext
import string
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

LOCALE_FOLDER = Path(__file__).with_name("locale")
UNFILLABLE = (LookupError, ValueError, TypeError, AttributeError)


@cache
def catalogue() -> gettext.NullTranslations:
    return gettext.translation("findings", LOCALE_FOLDER, fallback=True)


def mark(english: str) -> str:
    """Imported as `_`, for xgettext. The words are translated when they are used."""
    return english


_ = mark
_DAY = _("{number} {month} {year}")
_MONTHS = (
    _("January"), _("February"), _("March"), _("April"), _("May"), _("June"), _("July"), _("August"), _("September"),
    _("October"), _("November"), _("December"),
)  # fmt: skip


class _Filler(string.Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        """JSON has no NaN, so a number may have been kept as text."""
        return value if isinstance(value, str) else format(value, format_spec)


def worded(english: str, values: Mapping[str, Any]) -> str:
    """A value named `day` is an ISO date. A translation with a wrong placeholder gives way to the English."""
    if "day" in values:
        day = datetime.date.fromisoformat(values["day"])
        parts = {"number": day.day, "month": worded(_MONTHS[day.month - 1], {}), "year": day.year}
        values = {**values, "day": worded(_DAY, parts)}
    try:
        return _Filler().vformat(catalogue().gettext(english), (), values)
    except UNFILLABLE:
        return _Filler().vformat(english, (), values)
