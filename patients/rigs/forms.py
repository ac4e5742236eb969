from typing import Any

from django import forms

from breathing.errors import Refusal
from breathing.recordings.file_tree import MAX_FILE_BYTES
from breathing.recordings.rig import SIDES
from breathing.rig import Photo
from breathing.rig.registration import MOST_THICKNESS_MM
from patients.fields import QuantityField
from patients.models import Camera


class _SeveralFiles(forms.FileInput):
    allow_multiple_selected = True


class PhotoField(forms.Field):
    """One camera's view of the boards, as a zip or as its three files."""

    widget = _SeveralFiles

    def to_python(self, value: Any) -> Photo | None:
        if not value:
            return None
        if sum(file.size for file in value) > MAX_FILE_BYTES:
            raise forms.ValidationError(f"These files are larger than {MAX_FILE_BYTES // 10**6} MB. Choose one view.")
        files = {file.name: file.read() for file in value}
        try:
            zipped = len(value) == 1 and files[value[0].name].startswith(b"PK")
            return Photo.from_zip(files[value[0].name]) if zipped else Photo.from_files(files)
        except Refusal as refusal:
            raise forms.ValidationError(f"{self.label}: {refusal}") from refusal


def _camera_field(label: str) -> forms.ModelChoiceField:
    paired = Camera.objects.paired().exclude(kind="webcam")
    return forms.ModelChoiceField(paired, label=label, required=False, empty_label="No station")


class RigForm(forms.Form):
    name = forms.CharField(
        label="Name of the rig",
        help_text="For example, Room 2. It supersedes an earlier rig of that name.",
        max_length=60,
        error_messages={"required": "Enter a name for the rig."},
    )
    thickness_mm = QuantityField("Thickness of one board", "mm", 0, MOST_THICKNESS_MM, help_text="With both sheets on.")
    front_station = _camera_field("Front camera")
    back_station = _camera_field("Back camera")
    front_photo = PhotoField(label="Front camera's files", required=False)
    back_photo = PhotoField(label="Back camera's files", required=False)

    def clean(self) -> None:
        """Leaves `stations` and `photos`, each with both sides or with neither."""
        values = self.cleaned_data
        for kind, missing in (("station", "Select the {} camera too."), ("photo", "Add the {} camera's files too.")):
            values[f"{kind}s"] = given = [value for side in SIDES if (value := values.get(f"{side}_{kind}"))]
            for side in SIDES:
                if given and not values.get(f"{side}_{kind}") and not self.has_error(f"{side}_{kind}"):
                    self.add_error(f"{side}_{kind}", missing.format(side))
        if len(values["stations"]) > len(set(values["stations"])):
            self.add_error("back_station", "Select two different cameras.")
        if not (self.errors or values["stations"] or values["photos"]):
            self.add_error("front_station", "Select the two cameras, or upload their pictures.")
