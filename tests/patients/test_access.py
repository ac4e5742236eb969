import re
import uuid

import pytest

from patients import urls
from patients.staff.first_account import first_account_path

PASSWORD = {"password1": "a long passphrase", "password2": "a long passphrase"}


@pytest.mark.parametrize(
    "route", [route for route in urls.urlpatterns if route.name not in ("login", "first_account")], ids=str
)
@pytest.mark.parametrize("method", ["get", "post"])
def test_every_route_needs_a_login(route, method, client, session):
    response = getattr(client, method)(
        "/" + re.sub(r"<[^>]+>", "1", str(route.pattern).replace("<uuid:pk>", str(uuid.uuid4())))
    )
    assert response.status_code == 302
    assert response.url.startswith("/login/")


def test_the_first_account_link_works_once(client, django_user_model, db):
    path = first_account_path()
    assert client.post("/setup/guess/", {"username": "guess", **PASSWORD}).status_code == 404
    assert client.post(path, {"username": "first", **PASSWORD}).url == "/"
    assert client.post(path, {"username": "second", **PASSWORD}).status_code == 404
    assert [user.username for user in django_user_model.objects.all()] == ["first"]


def test_pages_are_not_cached_and_load_nothing_from_elsewhere(nurse):
    headers = nurse.get("/").headers
    assert headers["Cache-Control"] == "no-store"
    assert "default-src 'self'" in headers["Content-Security-Policy"]
