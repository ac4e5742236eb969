"""XML from outside: no entities, and a bounded depth and size."""

import re
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import XMLParser

from breathing import tables
from breathing.errors import Refusal
from breathing.findings import Finding

MAX_DEPTH, MAX_ELEMENTS = 40, 200_000
_DECLARATION = re.compile(r"[\s\ufeff]*(<\?xml[^>]{0,200}>)?")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["'](?!utf)([\w-]{2,15})["']""", re.IGNORECASE)


class _BoundedBuilder(TreeBuilder):
    _depth = _count = 0

    def start(self, tag: str, attrs: dict[str, str]) -> Element:
        self._depth, self._count = self._depth + 1, self._count + 1
        if self._depth > MAX_DEPTH or self._count > MAX_ELEMENTS:
            raise Refusal.of("xml_too_large", most_depth=MAX_DEPTH, most_elements=MAX_ELEMENTS)
        return super().start(tag.rpartition("}")[2], attrs)

    def end(self, tag: str) -> Element:
        self._depth -= 1
        return super().end(tag.rpartition("}")[2])


def parse_xml(data: bytes) -> Element:
    """Tags lose their namespace."""
    parser = XMLParser(target=_BoundedBuilder(), forbid_dtd=True)
    try:
        parser.feed(_DECLARATION.sub("", _decoded(data), count=1).rstrip("\0\x1a \r\n"))
        return parser.close()
    except DefusedXmlException as error:
        raise Refusal.of("xml_entities") from error
    except ParseError as error:
        raise Refusal.of("xml_damaged", line=error.position[0]) from error


def _decoded(data: bytes) -> str:
    """An editor changes the encoding and leaves the declaration, so the bytes are believed first."""
    declared = _DECLARED.match(data)
    try:
        return data.decode("utf-8") if declared else tables.decode(data, Finding("name_xml_file"))
    except UnicodeDecodeError:
        try:
            return data.decode(declared[1].decode() if declared else "cp1252", "replace")
        except (LookupError, UnicodeError):
            return data.decode("cp1252", "replace")
