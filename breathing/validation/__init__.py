"""How well each method agrees with a spirometer, on a clinic's paired trials or on simulated people."""

from breathing.validation.evaluation import evaluate
from breathing.validation.results import Agreement, MethodResult, Point, Validation

__all__ = ["Agreement", "MethodResult", "Point", "Validation", "evaluate"]
