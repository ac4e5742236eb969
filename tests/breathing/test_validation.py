import json

import numpy as np
import pytest

from breathing.errors import Refusal
from breathing.report.agreement import bland_altman
from breathing.report.svg import to_svg
from breathing.validation import Agreement, Point, Validation, evaluate
from breathing.validation.curves import compare_curves, warped_distances
from breathing.validation.folder import validate_folder
from tests import support


def agreement(spirometer, camera):
    return Agreement.of([Point("", "", s, c, c - 0.2, c + 0.2) for s, c in zip(spirometer, camera, strict=True)])


def test_bland_altman_figures():
    # The differences are -0.1, 0.1 and 0.3: a mean of 0.1 and a standard deviation of 0.2.
    result = agreement([2, 3, 4], [1.9, 3.1, 4.3])
    assert (result.bias, result.mean_error, result.correlation) == pytest.approx((0.1, 0.5 / 3, 1))
    assert result.limits == pytest.approx([0.1 - 0.392, 0.1 + 0.392])
    assert (result.coverage, result.half_width) == pytest.approx((2 / 3, 0.2))


def test_two_points_give_no_limits_but_still_a_chart():
    result = agreement([3, 3], [3, 3])
    assert (result.limits, result.correlation) == (None, None)
    assert "Bias" in to_svg(bland_altman("fvc", result), "FVC")


def test_curves_are_compared_as_in_chapter_seven():
    # A camera that reads 10% high, over whole periods of a sine of 2 L: the mean square error is 0.2² / 2.
    true_l = 2 * np.sin(np.arange(601) / 100 * np.pi)
    result = compare_curves(1.1 * true_l + 5, true_l)
    assert [result[key] for key in ("normalised_l2", "r_squared", "frechet_l")] == pytest.approx(
        [0.02 / 4, 0.99, 0.2], rel=1e-3
    )
    assert compare_curves(true_l, np.full(601, np.nan)) == {}


@pytest.mark.parametrize("seed", range(10))
def test_the_warped_distances_are_the_best_of_every_path(seed):
    rng = np.random.default_rng(seed)
    first, second = (rng.normal(size=rng.integers(1, 6)) for _ in range(2))

    def paths(i, j):
        before = [(a, b) for a, b in ((i - 1, j), (i, j - 1), (i - 1, j - 1)) if min(a, b) >= 0]
        return [[*path, abs(first[i] - second[j])] for path in [p for cell in before for p in paths(*cell)] or [[]]]

    every = paths(len(first) - 1, len(second) - 1)
    assert warped_distances(first, second) == pytest.approx((min(map(max, every)), min(map(sum, every))))


def test_every_pair_is_tested_once_by_every_method():
    shares = []
    pairs = {"Ann": [support.pair(0, "fvc", number) for number in (0, 1, 2, 2)], "Bob": [support.pair(1)]}
    validation = evaluate(pairs, shares.append, unusable=1)
    assert list(validation.methods) == ["auto", "chest-volume", "chest-mean", "patches"]
    for result in validation.methods.values():
        assert result.trials == 4 == result.refused + len(result.measures["fvc"].points)
    assert (validation.patients, validation.simulated, shares[-1]) == (1, True, 1)
    assert "same recording" in validation.warnings[0]
    assert "Bob has fewer than two" in validation.warnings[1]
    assert validation.methods["auto"].curves["r_squared"].mean > 0.98
    stored = Validation.from_json(json.loads(json.dumps(validation.to_json(), allow_nan=False, sort_keys=True)))
    assert (stored, list(stored.methods)) == (validation, list(validation.methods))


def test_no_pairs_give_no_figures():
    assert evaluate({}).methods["auto"].measures == {}


def test_a_folder_is_validated_and_its_bad_files_are_named(tmp_path):
    (patient := tmp_path / "clinic" / "ann").mkdir(parents=True)
    for number in range(3):
        (patient / f"fvc-{number}.pftr").write_bytes(support.recording_bytes(0, "fvc", number) if number < 2 else b"?")
        (patient / f"fvc-{number}.csv").write_bytes(support.simulated(0, "fvc", number).spirometer_csv())
    (patient / "notes.txt").touch()
    result = support.run_json("validate", patient.parent, "--pdf", tmp_path / "out.pdf")
    assert result["methods"]["patches"]["refused_share"] == pytest.approx(1 / 3)
    assert "fvc-2.pftr was refused" in result["warnings"][0]
    assert "notes.txt was passed over" in result["warnings"][1]
    text = support.pdf_text((tmp_path / "out.pdf").read_bytes())
    assert "Refused 1 of 3" in text
    assert "Fréchet distance" in text


def test_an_empty_folder_is_told_the_layout(tmp_path):
    with pytest.raises(Refusal, match="fvc-1"):
        validate_folder(tmp_path)
