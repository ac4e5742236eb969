"""What the parts share: a result's row, and a way to learn a command's peak memory."""

from typing import Any

Row = dict[str, Any]
# A child's own peak: the one that the system reports includes the parent's memory, from before the exec.
RUN_AND_PRINT_PEAK = """
import pathlib, re, sys
from pft.cli import main
try:
    main()
finally:
    if (status := pathlib.Path("/proc/self/status")).exists():
        print(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1], file=sys.stderr)
    else:
        import resource
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, file=sys.stderr)
"""


def row(name: str, value: float, unit: str, most: float | None = None, least: float | None = None) -> Row:
    """With neither limit, a figure to size a hospital by."""
    target, met = "", None
    if most is not None:
        target, met = f"at most {most:g}", bool(value <= most)
    elif least is not None:
        target, met = f"at least {least:g}", bool(value >= least)
    return {"name": name, "value": round(float(value), 3), "unit": unit, "target": target, "met": met}
