"""Predicted values for healthy people. The tables' credit is in tables/LICENSE.pyspiro.txt."""

from breathing.reference.equations import EQUATIONS, Person, Prediction, predict, predict_for_report

__all__ = ["EQUATIONS", "Person", "Prediction", "predict", "predict_for_report"]
