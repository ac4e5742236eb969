"""How long the command takes to refuse what is beyond its limits, and in how much memory."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pft.benchmark.figures import RUN_AND_PRINT_PEAK, row
from pft.benchmark.oversized import CASES

_MOST_S, _MOST_MB = 5, 2000


def run() -> list[dict]:
    seconds, megabytes, refused = {}, {}, 0
    with tempfile.TemporaryDirectory() as folder:
        for name, case in CASES.items():
            case.write(path := Path(folder) / "file")
            start = time.perf_counter()
            command = [sys.executable, "-c", RUN_AND_PRINT_PEAK, *case.command, str(path)]
            peak_kb, _, message = subprocess.run(command, capture_output=True, text=True).stderr.partition("\n")
            seconds[name], megabytes[name] = time.perf_counter() - start, int(peak_kb) / 1000
            refused += case.named in message
    slowest = max(seconds, key=seconds.__getitem__)
    return [
        row(f"Oversized files refused by name, of {len(CASES)}", refused, "", least=len(CASES)),
        row(f"Slowest refusal ({slowest})", seconds[slowest], "s", most=_MOST_S),
        row("Most memory for a refusal", max(megabytes.values()), "MB", most=_MOST_MB),
    ]
