"""The stretch of a session that its page shows, and the stretches that its buttons lead to."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

_SPANS_S = (15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400)
_NAMED_S = {"1 hour": 3600, "10 minutes": 600, "2 minutes": 120, "30 seconds": 30}
_AT_A_GLANCE_S = 300


@dataclass(frozen=True)
class View:
    from_s: float
    span_s: float
    duration_s: float

    @classmethod
    def asked_for(cls, query: Mapping[str, Any], duration_s: float) -> Self:
        """With no sensible `from` and `span`, the whole session."""
        duration_s = max(1.0, duration_s)
        whole = cls(0, duration_s, duration_s)
        try:
            from_s, span_s = float(query["from"]), float(query["span"])
        except (KeyError, ValueError):
            return whole
        return whole._centred(from_s + span_s / 2, span_s) if math.isfinite(from_s + span_s) else whole

    def _centred(self, middle_s: float, span_s: float) -> Self:
        span_s = min(max(span_s, _SPANS_S[0]), self.duration_s)
        return type(self)(
            round(min(max(0, middle_s - span_s / 2), self.duration_s - span_s), 1), span_s, self.duration_s
        )

    def _link(self, span_s: float, shift: float = 0) -> str:
        """Empty if it would lead to this same stretch."""
        other = self._centred(self.from_s + (0.5 + shift) * self.span_s, span_s)
        return "" if other == self else other.query

    @property
    def query(self) -> str:
        return f"?from={self.from_s:g}&span={self.span_s:g}"

    @property
    def to_s(self) -> float:
        return self.from_s + self.span_s

    @property
    def span(self) -> tuple[float, float]:
        return self.from_s, self.to_s

    @property
    def has_overview(self) -> bool:
        return self.duration_s > _AT_A_GLANCE_S

    @property
    def closer_s(self) -> float:
        return max((span_s for span_s in _SPANS_S if span_s < 0.8 * self.span_s), default=_SPANS_S[0])

    def moves(self) -> list[tuple[str, str, str]]:
        """Each one's label, key and link."""
        wider_s = min((span_s for span_s in _SPANS_S if span_s > 1.25 * self.span_s), default=self.duration_s)
        return [
            ("Earlier", "ArrowLeft", self._link(self.span_s, -0.75)),
            ("Later", "ArrowRight", self._link(self.span_s, 0.75)),
            ("Zoom in", "+", self._link(self.closer_s)),
            ("Zoom out", "-", self._link(wider_s)),
        ]

    def spans(self) -> list[tuple[str, str, str]]:
        shorter = [(label, "", self._link(span_s)) for label, span_s in _NAMED_S.items() if span_s < self.duration_s]
        return [("Whole session", "0", self._link(self.duration_s)), *shorter]

    def around(self, start_s: float, end_s: float) -> str:
        return self._centred((start_s + end_s) / 2, max(120, 2 * (end_s - start_s))).query
