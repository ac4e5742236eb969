from typing import Any

from django import forms

from breathing.spirometry.measures import TEST_NAMES
from patients.models import Station, Trial


class StartForm(forms.Form):
    station = forms.ModelChoiceField(Station.objects.exclude(paired_at=None))
    test = forms.ChoiceField(choices=TEST_NAMES, widget=forms.RadioSelect)
    stage = forms.ChoiceField(label="Bronchodilator", choices=Trial.Stage.choices, widget=forms.RadioSelect)
    calibrating = forms.BooleanField(label="With a spirometer", required=False)
    two_cameras = forms.BooleanField(label="Back camera too", required=False)


class PairingForm(forms.Form):
    code = forms.CharField(
        label="Code that the station shows",
        max_length=20,
        widget=forms.TextInput({"class": "short"}),
        error_messages={"required": "Enter the station's code."},
    )
    name = forms.CharField(label="Name (optional)", help_text="For example, Room 2", max_length=60, required=False)

    def clean_code(self) -> Any:
        code = "".join(filter(str.isalnum, self.cleaned_data["code"].upper()))
        station = Station.objects.filter(code=code, paired_at=None).exclude(code="").first()
        if station is None or not station.online:
            raise forms.ValidationError("No station is showing that code. Check it, and that the station is running.")
        self.station = station
        return code
