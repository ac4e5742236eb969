"""Refit the constants in breathing/fitted.json on simulated people: python -m scripts.fit_constants CACHE BLOWS

Filming takes about forty minutes, so the traces are kept in CACHE. Empty it after any change to the
simulator or to the reduction of frames. The studies begin at person 340, whom no fit may see.
"""

import argparse
import json
from pathlib import Path

from breathing.fitted import FITTED, PATH
from breathing.simulation import read_blows
from scripts.fitting.curves import fit_curves, fit_smoothing
from scripts.fitting.intervals import fit_doubts
from scripts.fitting.prior import fit_prior
from scripts.fitting.visits import visits_of


def save() -> None:
    rounded = json.loads(json.dumps(FITTED), parse_float=lambda text: float(f"{float(text):.3g}"))
    groups = (
        f' "{group}": {{\n' + ",\n".join(f'  "{name}": {json.dumps(value)}' for name, value in values.items()) + "\n }"
        for group, values in rounded.items()
    )
    PATH.write_text("{\n" + ",\n".join(groups) + "\n}\n", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cache", type=Path)
    parser.add_argument("blows", type=Path, help="a folder of real forced blows, as for pft study")
    parser.add_argument("--people", type=int, default=32, choices=range(1, 341), metavar="N")
    parser.add_argument("--keep-curves", action="store_true", help="skip the slow search for what shapes a curve")
    arguments = parser.parse_args()
    blows = read_blows(arguments.blows)
    if not arguments.keep_curves:
        fit_smoothing(blows)
    visits = [visit for seed in range(arguments.people) for visit in visits_of(seed, blows, arguments.cache)]
    for fit in (fit_prior, fit_doubts) if arguments.keep_curves else (fit_prior, fit_curves, fit_doubts):
        fit(visits)
        save()


if __name__ == "__main__":
    main()
