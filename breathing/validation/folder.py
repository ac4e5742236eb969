"""Paired trials kept as files: a folder for each patient, holding fvc-1 with fvc-1.csv, svc-1 with svc-1.csv, ..."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from breathing.calibration import Pair, find_effort, make_pair
from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.spirometers import read_export
from breathing.spirometry import Test
from breathing.traces import read_traces
from breathing.validation.evaluation import evaluate
from breathing.validation.results import Validation

_READING_SHARE = 0.9  # of the time, for the progress bar


def validate_folder(folder: Path, progress: Callable[[float], None] = lambda share: None) -> Validation:
    if not folder.is_dir():
        raise Refusal.of("not_a_folder", folder=folder)
    paths = [path for patient in _visible(folder) if patient.is_dir() for path in _visible(patient)]
    recordings = [path for path in paths if path.suffix.lower() != ".csv"]
    readings = {path.with_suffix(""): path for path in paths if path.suffix.lower() == ".csv"}
    pairs: dict[str, list[Pair]] = {}
    warnings, unusable = [], 0
    for index, path in enumerate(recordings):
        progress(_READING_SHARE * index / len(recordings))
        name, kind = f"{path.parent.name}/{path.name}", path.name[:3].lower()
        reading = readings.get(path) or readings.get(path.with_suffix(""))
        if kind not in ("fvc", "svc") or reading is None:
            warnings.append(Finding("passed_over", name=name, cause=Finding("folder_layout")))
            continue
        test: Test = "fvc" if kind == "fvc" else "svc"
        try:
            references = read_export(reading, test)
        except Refusal as refusal:  # no fault of the camera's, so not among its refusals
            warnings.append(Finding("passed_over", name=name, cause=refusal))
            continue
        try:
            pair = make_pair(path.name, find_effort(read_traces(path), test), references)
        except Refusal as refusal:
            unusable += 1
            warnings.append(Finding("file_refused", name=name, cause=refusal))
        else:
            pairs.setdefault(path.parent.name, []).append(pair)
    if not any(len(own) > 1 for own in pairs.values()):
        cause = warnings[0] if warnings else Finding("folder_layout")
        raise Refusal.of("no_patient_to_validate", folder=folder, cause=cause)
    validation = evaluate(pairs, lambda share: progress(_READING_SHARE + (1 - _READING_SHARE) * share), unusable)
    return replace(validation, warnings=warnings + validation.warnings)


def _visible(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
