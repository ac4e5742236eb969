"""Dataclasses as JSON, checked against their annotations as they are read."""

import json
from contextlib import suppress
from dataclasses import dataclass, is_dataclass
from functools import cache
from types import UnionType
from typing import Any, Literal, Union, dataclass_transform, get_args, get_origin, get_type_hints

from breathing.findings import Finding, packed, unpacked

_hints_of = cache(get_type_hints)


@dataclass_transform()
class Message:
    """Each kind is a dataclass, whose JSON has a `type`: its name in lower case."""

    def __init_subclass__(cls) -> None:
        dataclass(cls)


class BadMessage(ValueError):
    """It does not quote the message, which may end up in a log."""


def encode(value: object, as_sentences: bool = False) -> str:
    """A finding goes as its code and values, or for a page as its sentence."""
    return json.dumps(value, default=_as_json if as_sentences else lambda message: packed(_as_json(message)))


def _as_json(value: object) -> dict[str, Any]:
    return ({"type": type(value).__name__.lower()} if isinstance(value, Message) else {}) | vars(value)


def decode(expected: Any, text: str | bytes) -> Any:
    try:
        return convert(expected, json.loads(text, object_hook=unpacked))
    except (ValueError, RecursionError) as error:
        raise BadMessage(f"This is no {expected}.") from error


def convert(expected: Any, value: Any) -> Any:
    """From parsed JSON. Unknown keys are ignored, so a field that has a default can be added within a version."""
    origin, arguments = get_origin(expected) or expected, get_args(expected)
    if origin in (Union, UnionType):
        for one in arguments:
            with suppress(BadMessage):
                return convert(one, value)
    elif expected is Any or (origin is Literal and value in arguments):
        return value
    elif origin is list and isinstance(value, list):
        return [convert(arguments[0], one) for one in value]
    elif isinstance(expected, type) and is_dataclass(expected) and isinstance(value, dict):
        if not issubclass(expected, Message) or value.get("type") == expected.__name__.lower():
            hints = _hints_of(expected)
            with suppress(TypeError):  # a field is missing
                return expected(**{name: convert(hints[name], value[name]) for name in hints.keys() & value})
    elif type(value) is origin or (origin, type(value)) in ((float, int), (str, Finding)):
        return value
    raise BadMessage(f"This is no {expected}.")
