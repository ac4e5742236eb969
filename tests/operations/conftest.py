import pytest

from tests.services import Postgres


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as service:
        yield service
