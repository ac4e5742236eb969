"""Real signals, against a belt and against human annotators. Run with -s to see the figures."""

import numpy as np

from breathing.monitoring import analyse, read_input
from tests import shared


def test_chest_traces_agree_with_the_belt_or_get_no_rate():
    errors = []
    for row in shared.rows("chest-traces/expected.csv"):
        result = analyse(read_input(shared.data(f"chest-traces/{row['file']}")))
        assert result.pauses == []  # the breathing was paced, and one trace has a long gap
        if result.rate_per_min is None:
            assert "No rate" in result.warnings[0]
        else:
            errors.append(abs(result.rate_per_min - float(row["belt_rate_per_min"])))
    print(f"{len(errors)} of 24 have a rate; the largest error is {max(errors):.2f} a minute")
    assert len(errors) >= 21
    assert max(errors) <= 0.5


def f1(found_s, marked_s):
    left = [time_s for time_s in marked_s if np.isfinite(time_s)]
    total = len(found_s) + len(left)
    for time_s in found_s:
        if left and abs((nearest := min(left, key=lambda marked: abs(marked - time_s))) - time_s) <= 0.75:
            left.remove(nearest)
    return 2 * (total - len(found_s) - len(left)) / total


def test_breaths_are_where_the_annotators_put_them():
    scores = []
    for path in sorted(shared.data("annotated-breaths").glob("??.csv")):
        found_s = analyse(read_input(path)).breath_times_s
        annotators = np.genfromtxt(path.with_stem(f"{path.stem}-peaks"), delimiter=",", skip_header=1).T
        scores.append(max(f1(found_s, marked_s) for marked_s in annotators))
    print(f"Mean F1 is {np.mean(scores):.3f}; the lowest is {min(scores):.3f}")
    assert len(scores) == 27
    assert np.mean(scores) >= 0.985
