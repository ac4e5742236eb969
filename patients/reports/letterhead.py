"""The clinic's choices for its reports."""

import io

from django import forms
from django.contrib import messages
from django.db import transaction
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from PIL import Image, ImageOps

from patients.audit import log
from patients.editing import EditForm
from patients.models import Clinic

_MAX_LOGO_BYTES, _MAX_LOGO_PIXELS = 5_000_000, 25_000_000


class ClinicForm(EditForm, forms.ModelForm):
    new_logo = forms.FileField(label="Logo (optional)", required=False, help_text="A PNG or JPEG, up to 5 MB.")
    remove_logo = forms.BooleanField(label="Remove the logo", required=False)

    class Meta:
        model = Clinic
        fields = ["name", "address", "paper", "equation", "gold"]
        labels = {
            "name": "Clinic's name",
            "address": "Address and telephone (optional)",
            "equation": "Reference equations for new sessions",
            "gold": "Add the GOLD grade to draft interpretations",
        }
        help_texts = {"equation": "GLI Global needs no ethnic group. Slow volumes always use GLI-2021."}
        widgets = {"paper": forms.RadioSelect, "equation": forms.RadioSelect}

    field_order = ["name", "address", "new_logo", "remove_logo"]

    def clean_new_logo(self) -> bytes | None:
        """Drawn again as a small PNG, so that nothing else in the file is kept."""
        if not (upload := self.cleaned_data["new_logo"]):
            return None
        problem = forms.ValidationError("Choose a PNG or JPEG of up to 5 MB and 25 million pixels.")
        try:
            with Image.open(upload, formats=["PNG", "JPEG"]) as image:
                if upload.size > _MAX_LOGO_BYTES or image.width * image.height > _MAX_LOGO_PIXELS:
                    raise problem
                logo = (ImageOps.exif_transpose(image) or image).convert("RGBA")
        except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
            raise problem from error
        logo.thumbnail((600, 200))
        logo.info.clear()
        logo.save(buffer := io.BytesIO(), "PNG")
        return buffer.getvalue()


@transaction.atomic
def clinic_settings(request: HttpRequest) -> HttpResponse:
    clinic = Clinic.current(locked=True)
    form = ClinicForm(request.POST or None, request.FILES or None, instance=clinic)
    if not (has_logo := bool(clinic.logo)):
        del form.fields["remove_logo"]
    if form.is_valid():
        if form.cleaned_data["new_logo"] or form.cleaned_data.get("remove_logo"):
            clinic.logo = form.cleaned_data["new_logo"]
        form.save()
        log.changed("the report settings", detail=form.changes)
        messages.success(request, "Settings saved. Signed reports stay as they are.")
        return redirect("clinic_settings")
    return render(request, "records/settings.html", {"form": form, "has_logo": has_logo})


def logo(request: HttpRequest) -> HttpResponse:
    if not (png := Clinic.current().logo):
        raise Http404
    return HttpResponse(bytes(png), "image/png")
