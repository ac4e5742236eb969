"""How long the command takes to refuse what is beyond its limits, and in how much memory."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pft.benchmark.analysis import _MEASURE_AND_PRINT_PEAK
from pft.benchmark.oversized import CASES

_MOST_S, _MOST_MB = 5, 2000


def run() -> list[dict]:
    seconds, megabytes, refused = {}, {}, True
    with tempfile.TemporaryDirectory() as folder:
        for name, case in CASES.items():
            case.write(path := Path(folder) / "file")
            start = time.perf_counter()
            command = [sys.executable, "-c", _MEASURE_AND_PRINT_PEAK, *case.command, str(path)]
            peak_kb, _, message = subprocess.run(command, capture_output=True, text=True).stderr.partition("\n")
            seconds[name], megabytes[name] = time.perf_counter() - start, int(peak_kb) / 1000
            refused &= case.named in message
    return [
        {
            "name": f"{what} of {len(CASES)} refusals ({max(values, key=values.__getitem__)})",
            "value": round(max(values.values()), 1),
            "unit": unit,
            "target": f"at most {most}",
            "met": refused and max(values.values()) <= most,
        }
        for what, values, unit, most in (("Slowest", seconds, "s", _MOST_S), ("Largest", megabytes, "MB", _MOST_MB))
    ]
