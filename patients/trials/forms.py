import uuid

from django import forms

from patients.trials.reading_form import ReadingForm


class TrialForm(ReadingForm):
    recording = forms.FileField(
        label="Depth recording",
        required=False,
        help_text="A zip of PNG frames, a RealSense .bag or .db3, an Azure Kinect .mkv, or a .pftr file.",
        error_messages={"empty": "The recording is an empty file. Copy or record it again."},
    )
    submission = forms.UUIDField(widget=forms.HiddenInput, initial=uuid.uuid4)

    def clean(self) -> None:
        super().clean()
        if not self.errors and not any(
            self.cleaned_data[name] for name in ("recording", "spirometer_file", "typed_values")
        ):
            self.add_error("recording", "Add a depth recording, a spirometer's reading, or both.")
