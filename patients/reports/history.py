"""A patient's sessions over time."""

from django.db.models import Prefetch
from reportlab.graphics.shapes import Drawing

from breathing.report import charts
from breathing.spirometry.measures import MEASURES
from patients.models import Patient, Trial
from patients.reports.summary import Summary, summarise


def history_of(patient: Patient) -> list[Summary]:
    """Newest first."""
    trials = Prefetch("trials", Trial.objects.select_related("result").defer("result__curve"))
    return [summarise(session, session.trials.all()) for session in patient.sessions.prefetch_related(trials)]


def trend_charts(history: list[Summary]) -> list[tuple[str, Drawing]]:
    drawings = []
    for key in ("fev1", "fvc", "vc"):
        points = []
        for visit in reversed(history):
            if reported := visit.main.values.get(key):
                prediction = visit.predictions.get(key)
                normal = (prediction.lln or 0.0, prediction.uln) if prediction else None
                points.append(
                    charts.TrendPoint(
                        visit.session.date, reported.value, reported.interval, reported.from_camera, normal
                    )
                )
        if points:
            drawings.append((f"{MEASURES[key].label} at each session", charts.trend(key, points)))
    return drawings
