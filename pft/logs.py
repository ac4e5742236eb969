"""Log lines that hold no patient's details."""

import logging
import traceback
from typing import Any

# Most exceptions quote the value that was at fault. These speak only of the program and the machine.
_QUOTABLE = {
    "AttributeError", "ImportError", "NameError", "NoReverseMatch", "OSError", "OperationalError", "ProgrammingError",
    "TemplateDoesNotExist", "TemplateSyntaxError", "TypeError",
}  # fmt: skip


class Discreet(logging.Formatter):
    def formatException(self, exc_info: Any) -> str:
        kind, error, trace = exc_info
        if kind is None or logging.getLogger("pft").isEnabledFor(logging.DEBUG):
            return super().formatException(exc_info)
        words = f": {error}" if _QUOTABLE & {base.__name__ for base in kind.__mro__} else ""
        return f"Traceback (most recent call last):\n{''.join(traceback.format_tb(trace))}{kind.__name__}{words}"
