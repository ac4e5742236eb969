"""Convert what version 0.1.0 left in a station's folder. It can be cut short and run again."""

import json
import logging
from contextlib import suppress
from pathlib import Path

from breathing.protocol import Assignment, MonitoringPlan, Outcome, TrialPlan
from breathing.protocol.encoding import convert
from worker.station.spool import Note, Stream

logger = logging.getLogger(__name__)


def convert_all(folder: Path) -> None:
    """Each camera had a folder of captures, and within it one for monitoring."""
    for position, own in enumerate([folder, folder / "back"]):
        for path in [*own.glob("*.pftr"), *own.glob("monitoring/*.json")]:
            try:
                _convert(path, position, folder)
            except (OSError, ValueError, KeyError):
                logger.error("%s could not be taken up, so it is left alone and not sent.", path)


def _convert(path: Path, position: int, folder: Path) -> None:
    noted, note_path = {}, path.with_suffix(".json")
    with suppress(OSError, ValueError):  # a capture had none until it ended
        noted = json.loads(note_path.read_text())
    if noted.get("version", 1) != 1:
        return
    if path.suffix == ".pftr":  # it will not be recorded again, so its test does not matter
        assignment, outcome = Assignment(path.stem, TrialPlan("fvc")), noted or None
    else:
        plan = convert(MonitoringPlan, noted | {"type": "monitoringplan"})
        assignment, outcome = Assignment(path.stem, plan, noted["stop"]), noted.get("outcome")
    stream = Stream(folder, Note(2, assignment, position, noted.get("started_s", 0), convert(Outcome | None, outcome)))
    stream.write_note()
    if path.parent != folder:
        for new in (stream.frames_path, stream.traces_path):
            with suppress(FileNotFoundError):
                path.with_name(new.name).replace(new)
        for old in path.parent.glob(f"{stream.id}.*"):
            old.unlink()
