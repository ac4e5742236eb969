import pytest

from breathing.errors import Refusal
from breathing.reference import Person, predict
from tests.shared import rows

EQUATIONS = {"GLI2012": "gli-2012", "GLIGLOBAL2022": "gli-global-2022", "GLI2021": "gli-2021", "NHANES3": "nhanes-3"}


def test_every_known_answer():
    answers = rows("reference-answers.csv")
    assert len(answers) == 10_357
    for row in answers:
        person = Person(row["sex"], float(row["age"]), float(row["height_cm"]), row["ethnicity"])
        prediction = predict(person, EQUATIONS[row["equation"]])[row["measure"].lower().replace("fev1fvc", "fev1_fvc")]
        for name, z in (("predicted", 0), ("lln", -1.645), ("uln", 1.645)):
            if row[name]:
                assert abs(prediction.at_z(z) - float(row[name])) <= float(row["tol_value"]), row
        if row["z"]:
            assert abs(prediction.z(float(row["observed"])) - float(row["z"])) <= float(row["tol_z"]), row


@pytest.mark.parametrize(
    ("equation", "age"), [("gli-global-2022", 2.99), ("gli-global-2022", 95.01), ("gli-2021", 80.1), ("nhanes-3", 81)]
)
def test_no_prediction_outside_a_sets_ages(equation, age):
    with pytest.raises(Refusal, match="covers ages"):
        predict(Person("F", age, 150, "caucasian"), equation)
