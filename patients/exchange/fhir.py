"""A session as a FHIR R4 bundle."""

import base64
import uuid
from typing import Any

from django.utils import timezone

from breathing.report.pdf import render_pdf
from breathing.report.table import DISCLAIMER, SIMULATED
from breathing.spirometry.best import Best
from breathing.spirometry.measures import MEASURES
from breathing.version import __version__
from patients.reports.documents import session_report
from patients.reports.signing import current_signed
from patients.reports.summary import Summary

Resource = dict[str, Any]
_LOINC, _UCUM = "http://loinc.org", "http://unitsofmeasure.org"
_HL7 = "http://terminology.hl7.org/CodeSystem/"
# Plain, before and after a bronchodilator. A blank has no code of its own, so the plain one stands in, or words.
_CODES = {
    "fvc": ("19870-5", "19877-0", "19875-4"),
    "fev1": ("20150-9", "20157-4", "20155-8"),
    "fev1_fvc": ("19926-5", "", "69970-2"),
    "pef": ("33452-4", "69975-1", "69976-9"),
    "fef25": ("65821-1", "", ""),
    "fef50": ("65822-9", "", ""),
    "fef75": ("65823-7", "", ""),
    "fef25_75": ("19927-3", "69972-8", "69973-6"),
    "fev6": ("65655-3", "", ""),
    "fev075": ("", "", ""),
    "fivc": ("", "", ""),
    "fet": ("65819-5", "", ""),
    "vc": ("19867-1", "81440-0", "81441-8"),
    "ic": ("19848-1", "", ""),
    "erv": ("19924-0", "", ""),
    "tv": ("75958-9", "", ""),
}
_BY_SPIROMETRY = {  # these name the method, so a camera's value must never carry them
    "fvc": ("19868-9", "19876-2", "19874-7"),
    "vc": ("19866-3", "82615-6", "82616-4"),
    "ic": ("19852-3", "98089-6", "98090-4"),
}
_STAGES = ("", " before a bronchodilator", " after a bronchodilator")
_METHODS = {
    "camera": "Estimated by a depth camera, not measured by a spirometer",
    "spirometer": "Spirometry",
    "typed": "Spirometry, typed in",
}


def _coded(system: str, code: str, text: str) -> Resource:
    return {"coding": [{"system": system, "code": code}], "text": text}


def _quantity(value: float, unit: str) -> Resource:
    return {"value": round(value, 3), "unit": unit, "system": _UCUM, "code": unit}


class _Bundle:
    def __init__(self, summary: Summary) -> None:
        self.summary, self.entries = summary, list[Resource]()
        self.signed = current_signed(summary)
        self.status = "preliminary" if not self.signed else "amended" if self.signed.version > 1 else "final"
        self.devices: dict[bool, Resource] = {}
        patient = summary.session.patient
        name = {"family": patient.family_name, "given": patient.given_name.split()}
        self.subject = self.add(
            "Patient",
            identifier=[{"type": _coded(f"{_HL7}v2-0203", "MR", "Record number"), "value": patient.record_number}],
            name=[{part: value for part, value in name.items() if value}],
            gender="female" if patient.sex == patient.Sex.FEMALE else "male",
            birthDate=patient.birth_date.isoformat(),
        )

    def add(self, kind: str, **content: Any) -> Resource:
        """Returns a reference to it. FHIR allows no empty element, so those are left out."""
        identifier = str(uuid.uuid4())
        if self.summary.simulated:
            content["meta"] = {"security": [{"system": f"{_HL7}v3-ActReason", "code": "HTEST"}]}
        resource = {"resourceType": kind, "id": identifier} | {name: value for name, value in content.items() if value}
        self.entries.append({"fullUrl": f"urn:uuid:{identifier}", "resource": resource})
        return {"reference": f"urn:uuid:{identifier}"}

    def finding(self, kind: str, **content: Any) -> Resource:
        when = self.summary.session.date.isoformat()
        return self.add(kind, status=self.status, subject=self.subject, effectiveDateTime=when, **content)

    def device(self, camera: bool) -> Resource:
        if camera not in self.devices:
            name = f"Depth camera with Depth PFT {__version__}" if camera else "Spirometer"
            note = [{"text": DISCLAIMER}] * camera
            self.devices[camera] = self.add("Device", deviceName=[{"name": name, "type": "other"}], note=note)
        return self.devices[camera]

    def observations(self, best: Best, stage: int) -> list[Resource]:
        references = []
        for key, reported in best.values.items():
            if key not in _CODES:
                continue
            codes = _CODES[key] if reported.from_camera else _BY_SPIROMETRY.get(key, _CODES[key])
            scale, unit = (100, "%") if key == "fev1_fvc" else (1, MEASURES[key].unit)
            label, prediction = MEASURES[key].label + _STAGES[stage], self.summary.predictions.get(key)
            origin = {"device": self.device(reported.from_camera), "method": {"text": _METHODS[reported.trial.source]}}
            notes = [SIMULATED] * self.summary.simulated
            notes += [f"Grade {best.grades[key]}, adapted from ATS/ERS 2019"] if key in best.grades else []
            content: Resource = {"note": [{"text": text} for text in notes]}
            if prediction and prediction.lln:
                content["referenceRange"] = [
                    {"low": _quantity(scale * prediction.lln, unit), "text": prediction.equation}
                ]
            if reported.interval:
                low, high = (_quantity(scale * end, unit) for end in reported.interval)
                content["component"] = [{"code": {"text": "95% interval"}, "valueRange": {"low": low, "high": high}}]
            code = _coded(_LOINC, codes[stage] or codes[0], label) if codes[0] else {"text": label}
            quantity = _quantity(scale * reported.value, unit)
            references.append(
                value := self.finding("Observation", code=code, valueQuantity=quantity, **origin, **content)
            )
            if prediction:
                z, code = _quantity(prediction.z(reported.value), "{Zscore}"), {"text": f"{label}, z-score"}
                references.append(
                    self.finding("Observation", code=code, valueQuantity=z, derivedFrom=[value], **origin)
                )
        return references


def session_bundle(summary: Summary) -> Resource:
    bundle, session = _Bundle(summary), summary.session
    signed = bundle.signed
    results = bundle.observations(summary.pre, 1 if summary.post.values else 0) + bundle.observations(summary.post, 2)
    for code, label, value, unit in (
        ("8302-2", "Height", session.height_cm, "cm"),
        ("29463-7", "Weight", session.weight_kg, "kg"),
    ):
        category = [_coded(f"{_HL7}observation-category", "vital-signs", "Vital signs")]
        measured = {"code": _coded(_LOINC, code, label), "valueQuantity": _quantity(value, unit)}
        results.append(bundle.finding("Observation", category=category, **measured))
    draft = ["Draft by the software, not signed:", *summary.interpretation]
    pdf = bytes(signed.pdf) if signed else render_pdf(session_report(summary))
    bundle.finding(
        "DiagnosticReport",
        category=[_coded(f"{_HL7}v2-0074", "PF", "Pulmonary function")],
        code=_coded(_LOINC, "81458-2", "Pulmonary function test panel"),
        issued=signed and signed.created_at.isoformat(timespec="seconds"),
        performer=session.operator and [bundle.add("Practitioner", name=[{"text": str(session.operator)}])],
        resultsInterpreter=signed and [bundle.add("Practitioner", name=[{"text": signed.signer_name}])],
        result=results,
        conclusion="\n".join(
            [SIMULATED] * summary.simulated + ([signed.interpretation] if signed else draft) + summary.cautions
        ),
        presentedForm=[{"contentType": "application/pdf", "data": base64.b64encode(pdf).decode()}],
    )
    now = timezone.now().isoformat(timespec="seconds")
    return {"resourceType": "Bundle", "type": "collection", "timestamp": now, "entry": bundle.entries}
