import ast
import copy
import datetime
import json
import pickle
import re
import shutil
import string
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from breathing.errors import Refusal
from breathing.findings import SENTENCES, Finding, code_of, packed, say_the_same, together, unpacked
from breathing.monitoring import MonitorTraces
from breathing.spirometry.quality import OBSERVABLE
from breathing.traces import Traces
from tests import support

CATALOGUE = support.ROOT / "breathing/findings"


@cache
def source_nodes():
    paths = [path for top in ("breathing", "patients", "pft", "worker") for path in (support.ROOT / top).rglob("*.py")]
    wanted = (ast.Call, ast.Constant)
    trees = {
        path: ast.parse(path.read_bytes()) for path in paths if path.parent != CATALOGUE or path.stem == "__init__"
    }
    return [(path, node) for path, tree in trees.items() for node in ast.walk(tree) if isinstance(node, wanted)]


def calls_of(*names):
    calls = [(path, node) for path, node in source_nodes() if isinstance(node, ast.Call) and node.args]
    return [(path, call) for path, call in calls if getattr(call.func, "id", getattr(call.func, "attr", "")) in names]


def stored_and_loaded(data):
    return json.loads(json.dumps(packed(data), allow_nan=False), object_hook=unpacked)


def test_every_use_of_a_code_gives_the_values_that_its_sentence_needs():
    checked = 0
    for path, call in calls_of("Finding", "of", "with_fault"):
        code, given = call.args[0], {keyword.arg for keyword in call.keywords}
        for choice in (code.body, code.orelse) if isinstance(code, ast.IfExp) else (code,):
            if isinstance(choice, ast.Constant):
                needed = {name for _, name, _, _ in string.Formatter().parse(SENTENCES[choice.value]) if name}
                assert needed <= given or None in given, (path, call.lineno)
                checked += 1
    assert checked > 300


def test_every_code_is_used_and_has_one_sentence():
    named = {node.value for _, node in source_nodes() if isinstance(node, ast.Constant)}
    assert set(SENTENCES) - named == {f"{fault}_seen" for fault in OBSERVABLE}
    written = [code for path in CATALOGUE.glob("*.py") for code in re.findall(r'"(\w+)": _\(', path.read_text("utf-8"))]
    assert sorted(written) == sorted(SENTENCES)


def test_only_the_administrators_commands_refuse_without_a_code_and_the_science_warns_by_codes():
    science = support.ROOT / "breathing"
    plain = [
        (path, call.lineno)
        for path, call in calls_of("Refusal", "append")
        if not path.is_relative_to(support.ROOT / "pft") and path.parent.name != "report"
        if isinstance(call.args[0], ast.Constant | ast.JoinedStr)
        and re.match("Refusal" + "|warn|doubt" * path.is_relative_to(science), ast.unparse(call))
    ]
    assert plain == []


@pytest.mark.skipif(not shutil.which("xgettext"), reason="needs GNU gettext")
def test_xgettext_extracts_every_sentence():
    command = ["xgettext", "--from-code=UTF-8", "--no-wrap", "-o", "-", *CATALOGUE.glob("*.py")]
    template = subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout
    assert set(re.findall(r'^msgid "(.+)"$', template, re.MULTILINE)) >= {*SENTENCES.values(), "March"}


@pytest.mark.parametrize("text", ["{0} {text} {", "100% %s %(x)d", '{"code": "cough", "values": {}}', "<b>é</b>"])
def test_what_a_file_says_stays_text(text):
    inner = Finding("unreadable_value", measure="FVC", text=text)
    loaded = stored_and_loaded(Finding("about", subject=text, finding=inner))
    assert loaded == f"{text}: The file gives FVC as “{text}”. Export it again."
    assert (loaded.values["subject"], loaded.values["finding"].code) == (text, "unreadable_value")
    assert str(Refusal(text)) == text


@pytest.mark.parametrize(("fps", "shown"), [(np.float32(0.5), "0.5"), (np.int64(0), "0"), (float("nan"), "nan")])
def test_any_number_can_be_stored(fps, shown):
    assert stored_and_loaded(Finding("implausible_fps", fps=fps)).startswith(f"camera.json gives fps as {shown}. ")


def test_a_refusal_keeps_its_codes_when_copied_or_sent_to_another_process():
    refusal = Refusal(Finding("back_lost_frames", lost_s=0.5), "", "Said by a station.")
    lost = {"code": "back_lost_frames", "values": {"lost_s": 0.5}}
    for same in (refusal, copy.deepcopy(refusal), pickle.loads(pickle.dumps(refusal))):
        assert packed(str(same)) == {"code": "together", "values": {"first": lost, "then": "Said by a station."}}


def test_thousands_of_findings_go_together_in_order():
    numbers = [str(number) for number in range(3000)]
    assert (stored_and_loaded(together(*numbers)), together("", "")) == (" ".join(numbers), "")


@pytest.mark.parametrize("stored", [{"code": "later", "values": {"x": 1}}, {"code": "moved", "values": []}])
def test_a_finding_that_cannot_be_worded_is_still_shown(stored):
    assert f"no words for the finding “{stored['code']}”" in stored_and_loaded([stored])[0]


def test_a_translation_words_values_and_dates_and_a_faulty_one_gives_way(translate):
    stored = packed([Finding("trial_label", number=2, day=datetime.date(2026, 3, 4)), Finding("moved", shift_l=0.31)])
    translate(trial_label="Am {day}: Versuch {number}", March="März", moved="Um {liter} L verschoben.")
    label, moved = stored_and_loaded(stored)
    assert label == "Am 4 März 2026: Versuch 2"
    assert moved.startswith("The patient leaned or moved, which may have shifted the volumes by 0.3 L.")


def test_findings_are_equal_by_code_and_values_and_never_by_words(translate):
    moved, turned = Finding("moved", shift_l=0.31), Finding("turned")
    translate(moved="Achtung.", turned="Achtung.")
    assert say_the_same({"warnings": [moved]}, {"warnings": [Finding("moved", shift_l=0.31)]})
    assert not say_the_same([Finding("moved", shift_l=0.31)], [Finding("turned")])
    assert not say_the_same([moved], [Finding("moved", shift_l=0.5)])
    assert not say_the_same([moved], [moved, turned])


def test_traces_keep_codes_and_an_earlier_releases_sentences(translate):
    warnings = [Finding("several_people"), "As it was stored."]
    quiet = MonitorTraces("signal", np.zeros(1), {"curve": np.zeros(1)}, warnings=warnings)
    stored = {Traces: replace(support.traces(), warnings=warnings).to_bytes(), MonitorTraces: quiet.to_bytes()}
    translate(several_people="Mehrere Personen.")
    for kind, content in stored.items():
        loaded = kind.from_bytes(content).warnings
        assert (loaded, list(map(code_of, loaded))) == (["Mehrere Personen.", warnings[1]], ["several_people", None])


def test_a_command_gives_codes_beside_its_sentences(tmp_path):
    # 6 L/s fades by half in 0.35 s, and stops at 1.5 s: 3 * (exp(-1) - exp(-3)) = 0.954 L came in the last second.
    time_s = np.arange(171) / 100
    volume_l = 3 * (1 - np.exp(-2 * np.maximum(time_s - 0.2, 0)))
    np.savetxt(path := tmp_path / "blow.csv", np.c_[time_s, volume_l], delimiter=",", header="time_s,volume_l")
    (trial,) = support.run_json("spirometry", path, "--test", "fvc")["trials"]
    ((reason,), (coded,)) = trial["quality"]["reasons"], trial["quality"]["reason_codes"]
    assert reason.startswith("The blow ended before the lungs were empty") and "(954 mL in the last second" in reason
    assert coded == {"code": "early_stop", "values": {"last_second_ml": pytest.approx(954, abs=1), "limit_ml": 25}}
    assert (trial["warnings"], trial["warning_codes"]) == ([], [])
