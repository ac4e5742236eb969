"""Patient → Session → Trial → Result, with the calibrations and the jobs that make them."""

from patients.models import monitoring, rig  # noqa: F401
from patients.models.job import Job
from patients.models.patient import Patient, Session
from patients.models.results import Calibration, Result, ValidationRun
from patients.models.staff import Staff
from patients.models.station import Capture, Station
from patients.models.trial import Trial

__all__ = [
    "Calibration",
    "Capture",
    "Job",
    "Patient",
    "Result",
    "Session",
    "Staff",
    "Station",
    "Trial",
    "ValidationRun",
]
