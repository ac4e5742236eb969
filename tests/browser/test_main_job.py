import json
import re
import zipfile
from contextlib import closing
from http.client import HTTPConnection

import pytest
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tests import shared
from tests.browser.steps import create_account, press, register, report_text, shown, start_session
from tests.support import Server


def zipped(folder, path):
    with zipfile.ZipFile(path, "w") as archive:  # stored, as PNGs do not shrink
        for file in folder.iterdir():
            archive.write(file, file.name)
    return path


def test_from_an_empty_folder_to_the_pdf(page, composed, tmp_path):
    first, second, third = composed
    heard = []
    page.on("websocket", lambda socket: socket.on("framereceived", lambda text: heard.append(json.loads(text))))
    with Server(tmp_path / "clinic", "--camera", "none") as server:
        create_account(page, server)
        register(page, "Testová-Тест", "测试")
        start_session(page, (5, 1, 2026))

        press(page, "Add a trial")
        page.get_by_label("Depth recording").set_input_files(zipped(first, tmp_path / "first.zip"))
        page.get_by_label("Spirometer's file").set_input_files(f"{first}.csv")
        press(page, "Add trial")

        press(page, "Add a trial")
        page.get_by_label("Or a folder of frames").set_input_files(second)
        page.get_by_label("FVC", exact=True).fill("5132")
        press(page, "Add trial")
        expect(page.locator(".error-summary")).to_be_focused()
        page.get_by_label("FVC", exact=True).fill("5,132")  # the folder is still chosen
        press(page, "Add trial")
        expect(page.get_by_text("from 2 pairs")).to_be_visible()
        assert any(0 < job["progress"] < 1 for message in heard for job in message["jobs"])

        press(page, "Review the calibration")
        expect(page.get_by_role("img", name="The camera's curve over the spirometer's")).to_have_count(2)

        press(page, "History")
        start_session(page)
        press(page, "Add a trial")
        page.get_by_label("Depth recording").set_input_files(zipped(third, tmp_path / "third.zip"))
        press(page, "Add trial")
        expect(page.get_by_text("From the camera")).to_be_visible()
        text = report_text(page)
        press(page, "Trial 1")
        expect(page.get_by_role("img", name="chest outlined")).to_have_js_property("naturalWidth", 640)
        assert shown(page, "fvc") in report_text(page, "PDF of this trial")
        for key in ("fvc", "fev1"):
            printed = re.search(rf"{key.upper()} \(L\)\s+(\d\.\d\d)\s+\d\.\d\d to \d\.\d\d\s+Camera", text)[1]
            assert printed == shown(page, key)
            assert float(printed) == pytest.approx(shared.published(third.name)[key], abs=0.1)
        assert "Testová-Тест, 测试" in text.replace("\n", "")

        cookie = "; ".join(f"{cookie['name']}={cookie['value']}" for cookie in page.context.cookies())
        assert downloaded(server, cookie, "/trials/1/recording/") == (tmp_path / "first.zip").read_bytes()
        assert socket_opens(server, cookie, server.url)
        assert not socket_opens(server, cookie, "http://localhost:1")
        assert server.stop() == 0
    assert "Test" not in server.output


def test_through_a_stereo_cameras_noise_to_the_pdf(page, tmp_path):
    *paired, later = blows = [tmp_path / name for name in ("ats24-09", "ats24-11", "ats24-15", "ats24-01")]
    shared.compose([("close-head-cut", one.name, one, "--stereo", "--seed", str(n)) for n, one in enumerate(blows)])
    with Server(tmp_path / "clinic", "--camera", "none") as server:
        create_account(page, server)
        register(page, "Example")
        start_session(page, (5, 1, 2026))
        for blow in paired:
            press(page, "Add a trial")
            page.get_by_label("Depth recording").set_input_files(zipped(blow, tmp_path / "blow.zip"))
            page.get_by_label("Spirometer's file").set_input_files(f"{blow}.csv")
            press(page, "Add trial")
        expect(page.get_by_text("from 3 pairs")).to_be_visible()

        press(page, "History")
        start_session(page)
        press(page, "Add a trial")
        page.get_by_label("Depth recording").set_input_files(zipped(later, tmp_path / "blow.zip"))
        press(page, "Add trial")
        expect(page.get_by_text("From the camera")).to_be_visible()
        text = report_text(page)
    for key in ("fvc", "fev1"):
        printed = re.search(rf"{key.upper()} \(L\)\s+(\d\.\d\d)\s+\d\.\d\d to \d\.\d\d\s+Camera", text)[1]
        assert float(printed) == pytest.approx(shared.published(later.name)[key], abs=0.15)


def downloaded(server, cookie, path):
    """Not through the browser's driver, which is slow with large files."""
    with closing(HTTPConnection(server.url.removeprefix("http://"))) as connection:
        connection.request("GET", path, headers={"Cookie": cookie})
        return connection.getresponse().read()


def socket_opens(server, cookie, origin):
    url = server.url.replace("http", "ws") + "/ws/patients/1/progress/"
    try:
        with connect(url, origin=origin, additional_headers={"Cookie": cookie}, proxy=None) as socket:
            return "jobs" in socket.recv(20)
    except InvalidStatus:
        return False
