from typing import Any

from django import forms

from patients.editing import EditForm
from patients.fields import PastDateField, QuantityField
from patients.models import Patient, Session
from patients.models.clinic import FORCED_EQUATIONS
from patients.records.checks import DoubtingForm, about_the_body
from patients.records.search import likely_duplicates


class PatientForm(EditForm, forms.ModelForm):
    birth_date = PastDateField(label="Date of birth", what="birth", help_text="For example, 4 3 1961")
    sex = forms.ChoiceField(
        label="Sex at birth",
        choices=Patient.Sex.choices,
        widget=forms.RadioSelect,
        help_text="The reference equations depend on it.",
        error_messages={"required": "Select the sex at birth."},
    )
    different_person = forms.BooleanField(label="I have checked: this is a different person", required=False)

    class Meta:
        model = Patient
        fields = ["record_number", "family_name", "given_name", "birth_date", "sex", "ethnicity"]
        labels = {"ethnicity": "Ethnic group (optional)"}
        help_texts = {"ethnicity": "Only GLI-2012 and NHANES III use it."}
        error_messages = {
            "record_number": {"required": "Enter the record number."},
            "family_name": {"required": "Enter the family name, or the only name."},
        }

    duplicates: list[Patient] | tuple[()] = ()

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        groups: Any = self.fields["ethnicity"]
        groups.choices = [(value, label if value else "Not recorded") for value, label in groups.choices]

    def clean_record_number(self) -> str:
        number = self.cleaned_data["record_number"]
        if (holder := Patient.with_record_number(number)) and holder != self.instance:
            raise forms.ValidationError(f"This record number belongs to {holder.name}. Search for them instead.")
        return number

    def clean_birth_date(self) -> Any:
        born = self.cleaned_data["birth_date"]
        if self.instance.pk and self.instance.sessions.filter(date__lt=born).exists():
            raise forms.ValidationError("Enter a date of birth before the patient's first session.")
        return born

    def clean(self) -> None:
        super().clean()
        identity = ("family_name", "given_name", "birth_date")
        if set(identity) <= set(self.cleaned_data) and set(identity) & set(self.changed_data):
            found = likely_duplicates(*(self.cleaned_data[name] for name in identity))
            self.duplicates = [patient for patient in found if patient.pk != self.instance.pk]
            if self.duplicates and not self.cleaned_data["different_person"]:
                self.add_error("different_person", "This may be someone who is already registered. Check the list.")


class SessionForm(EditForm, DoubtingForm, forms.ModelForm):
    checked = "the height and the weight are right for that day"

    date = PastDateField(label="Date of the test", what="the test")
    height_cm = QuantityField("Height", "cm", 50, 250, help_text="Without shoes")
    weight_kg = QuantityField("Weight", "kg", 5, 400)

    equation = forms.ChoiceField(label="Reference equations", choices=FORCED_EQUATIONS, required=False)

    class Meta:
        model = Session
        fields = ["height_cm", "weight_kg", "date", "equation", "comments"]
        labels = {"comments": "Comments for the report (optional)"}
        help_texts = {"comments": "For example, the bronchodilator and its dose"}
        widgets = {"comments": forms.Textarea({"rows": 2})}

    def clean_date(self) -> Any:
        date, patient = self.cleaned_data["date"], self.instance.patient
        if date < patient.birth_date:
            raise forms.ValidationError("Enter a test date after the patient's birth.")
        return date

    def clean(self) -> None:
        super().clean()
        body = {name: self.cleaned_data.get(name) for name in ("date", "height_cm", "weight_kg")}
        if all(body.values()) and any(getattr(self.instance, name) != value for name, value in body.items()):
            session = Session(pk=self.instance.pk, patient=self.instance.patient, **body)
            self.raise_doubts("height_cm", about_the_body(session))
