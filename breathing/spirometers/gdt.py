"""GDT 2.1, as Vitalograph's Spirotrac writes it. Each line is a length, a field's id and its value."""

import codecs
import re

from breathing import tables
from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.spirometers.export import MAX_TRIALS, Export, Sitting, Subject, one_subject, stage_named
from breathing.spirometers.values import Parameter, day_first_date, is_ambiguous, listed, number, trials_from

_SIGN = re.compile(r"^[ \t\"]*\d{3}(8000\d{4}\W*$|8410[A-Za-z])", re.MULTILINE)
_LINE = re.compile(r"\d{3}(\d{4})(.*)")
_CODE_PAGE = re.compile(rb"(?:^|[\r\n])\s*\d{3}9206(\d)")
_MAX_LINES = 50_000

Fields = list[tuple[str, str]]


def recognises(head: str) -> bool:
    return bool(_SIGN.search(head.replace("\r", "\n")))


def read(data: bytes) -> Export:
    lines = re.split(r"[\r\n]+", _decoded(data), maxsplit=_MAX_LINES)
    if len(lines) > _MAX_LINES:
        raise Refusal.of("gdt_too_many_lines", most=_MAX_LINES)
    records: list[Fields] = [[]]
    for line in lines:
        if field := _LINE.fullmatch(line.strip().strip('"\ufeff\x1a')):
            if field[1] == "8000" and records[-1]:
                records.append([])
            records[-1].append((field[1], field[2].strip()))
    if len(records) > MAX_TRIALS:
        raise Refusal.of("gdt_too_many_records", most=MAX_TRIALS)
    sittings = [sitting for record in records for sitting in _sittings(record) if sitting.trials]
    return Export("GDT", sittings, one_subject([_subject(dict(record)) for record in records]))


def _decoded(data: bytes) -> str:
    """Field 9206 names the code page, unless an editor has since saved the file as Unicode."""
    if b"\0" in data[:100] or data.startswith(codecs.BOM_UTF8):
        return tables.decode(data, Finding("name_gdt_file"))
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        declared = _CODE_PAGE.search(data)
        return data.decode("cp1252" if declared and declared[1] == b"3" else "cp437", "replace")


def _subject(fields: dict[str, str]) -> Subject:
    name = ", ".join(filter(None, [fields.get("3101"), fields.get("3102")]))
    sex = {"1": "M", "2": "F"}.get(fields.get("3110", ""), "")
    return Subject(fields.get("3000", ""), name, day_first_date(fields.get("3103")), sex)


def _sittings(record: Fields) -> list[Sitting]:
    """One, unless the record repeats its measures under different notes, as for before and after a bronchodilator."""
    groups: list[dict[str, str]] = []
    for field, value in record:
        if field == "8410":
            groups.append({})
        elif field == "8420" and groups and field in groups[-1]:
            groups.append({name: groups[-1][name] for name in ("8410", "8421") if name in groups[-1]})
        if groups:
            groups[-1][field] = value
    by_note: dict[str, list[Parameter]] = {}
    for group in groups:
        parameter = Parameter(*(group.get(field, "") for field in ("8410", "8420", "8421", "8460")))
        by_note.setdefault(group.get("8470", ""), []).append(parameter)
    together = [parameter for parameters in by_note.values() for parameter in parameters]
    fields = dict(record)
    date = day_first_date(fields.get("8432")) or day_first_date(fields.get("6200"))
    height_cm, weight_kg = number(fields.get("3622")), number(fields.get("3623"))
    apart = is_ambiguous(together)
    return [
        Sitting(trials_from(found), date, note[:40] * apart, height_cm, weight_kg, listed(found), stage_named(note))
        for note, found in (by_note if apart else {" ".join(by_note): together}).items()
    ]
