"""What a session's values mean, and how they change over the years. Adapted from ERS/ATS 2022."""

from breathing.interpretation.change import Course, Visit
from breathing.interpretation.draft import interpret

__all__ = ["Course", "Visit", "interpret"]
