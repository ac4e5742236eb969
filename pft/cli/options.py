"""Options that several commands take."""

from enum import StrEnum
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from breathing.spirometry import Test


class TestName(StrEnum):
    fvc = "fvc"
    svc = "svc"

    @property
    def test(self) -> "Test":
        return "fvc" if self is TestName.fvc else "svc"
