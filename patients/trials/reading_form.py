"""A spirometer's reading, as a file or as typed values."""

from typing import Any

from django import forms

from breathing.errors import Refusal
from breathing.spirometry.measurement import typed_measurement
from breathing.spirometry.measures import CAPACITY, MAX_CAPACITY_L, MAX_FLOW_L_S, MEASURES, MIN_CAPACITY_L, TEST_NAMES
from breathing.tables import MAX_TABLE_BYTES
from patients.fields import QuantityField
from patients.models import Session, Trial

_TYPED = ("fvc", "fev1", "pef", "vc")


class ReadingForm(forms.Form):
    """A trial's kind, and its spirometer reading as a file or as typed values."""

    test = forms.ChoiceField(
        choices=TEST_NAMES, widget=forms.RadioSelect, error_messages={"required": "Select the test."}
    )
    stage = forms.ChoiceField(label="Bronchodilator", choices=Trial.Stage.choices, widget=forms.RadioSelect)
    spirometer_file = forms.FileField(
        label="Spirometer's file",
        required=False,
        help_text="A CSV of time with volume or flow.",
        error_messages={"empty": "The spirometer's file is empty. Export it again."},
    )
    blow_number = forms.IntegerField(
        label="Which manoeuvre in the file (optional)",
        required=False,
        min_value=1,
        max_value=999,
        widget=forms.TextInput({"inputmode": "numeric", "class": "short"}),
        help_text="Only if the file holds several.",
    )
    fvc = QuantityField("FVC", "L", MIN_CAPACITY_L, MAX_CAPACITY_L, required=False)
    fev1 = QuantityField("FEV1", "L", 0.1, MAX_CAPACITY_L, required=False)
    pef = QuantityField("PEF", "L/s", 0.1, MAX_FLOW_L_S, required=False)
    vc = QuantityField("VC", "L", MIN_CAPACITY_L, MAX_CAPACITY_L, required=False)

    def __init__(self, *args: Any, session: Session, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.session = session

    def clean_spirometer_file(self) -> Any:
        file = self.cleaned_data["spirometer_file"]
        if file and file.size > MAX_TABLE_BYTES:
            raise forms.ValidationError(
                f"This is larger than {MAX_TABLE_BYTES // 10**6} MB. Choose the spirometer's CSV."
            )
        return file

    def clean(self) -> None:
        values = self.cleaned_data
        test, entered = values.get("test"), {key: values.pop(key, None) for key in _TYPED}
        typed = values["typed_values"] = {k: v for k, v in entered.items() if v and MEASURES[k].test == test}
        if not typed or not test or self.errors:
            return
        capacity = CAPACITY[test]
        if values["spirometer_file"]:
            self.add_error(capacity, "Give the spirometer's file or type its values, but not both.")
        elif capacity not in typed:
            self.add_error(capacity, f"Enter {MEASURES[capacity].label} as well.")
        else:
            try:
                typed_measurement(test, typed)
            except Refusal as refusal:
                self.add_error(capacity, str(refusal))


class CorrectionForm(ReadingForm):
    remove_reading = forms.BooleanField(label="Use no reading: measure from the camera alone", required=False)

    def __init__(self, trial: Trial, data: Any, files: Any) -> None:
        initial = {"test": trial.test, "stage": trial.stage, "blow_number": trial.blow_number, **trial.typed_values}
        super().__init__(data, files, initial=initial, session=trial.session)
        self._trial = trial
        if not (trial.is_pair or trial.calibrating):
            del self.fields["remove_reading"]

    def clean(self) -> None:
        super().clean()
        values = self.cleaned_data
        kept = self._trial.spirometer_file or values.get("remove_reading") or not self._trial.has_reading
        if not self.errors and not (kept or values["spirometer_file"] or values["typed_values"]):
            self.add_error(CAPACITY[values["test"]], "Enter the spirometer's value, or choose its file.")
