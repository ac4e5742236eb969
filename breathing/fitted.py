"""The constants that were fitted on simulated people. scripts/fit_constants.py writes them."""

import json
from pathlib import Path
from typing import Any

PATH = Path(__file__).with_suffix(".json")
FITTED: dict[str, dict[str, Any]] = json.loads(PATH.read_text(encoding="utf-8"))
