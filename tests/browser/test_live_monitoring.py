"""Chromium's fake camera and a real station, side by side, since both must run in real time."""

from contextlib import ExitStack
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from breathing.recordings import native, open_recording
from breathing.scenes import seated_scene, shirt_scene
from breathing.scenes.breath import Breathing
from tests.browser.steps import create_account, press, register, report_text, shown
from tests.support import PFT, Running, Server, query, wait_until

SHIRT_PER_MIN, STATION_PER_MIN = 24, 18


@pytest.fixture
def browser_flags(tmp_path):
    """The camera loops over four whole breaths."""
    scene = shirt_scene(duration_s=10, size=(480, 360), fps=10)
    replace(scene, breathing=Breathing(SHIRT_PER_MIN, 10, unevenness=0)).write(video := tmp_path / "shirt.y4m")
    return ["--use-fake-device-for-media-stream", f"--use-file-for-fake-video-capture={video}"]


def test_known_rates_are_measured_live_while_the_server_restarts(page, empty_clinic, tmp_path):
    scene = seated_scene(STATION_PER_MIN, 240, distance_m=1.3, size=(160, 132), fps=5, noise_mm=0.5, unevenness=0)
    native.write(scene.recording(), tmp_path / "replay.pftr")
    with ExitStack() as running:
        server = running.enter_context(Server(empty_clinic, "--camera", "none"))
        camera = ["--camera", f"replay:{tmp_path / 'replay.pftr'}", "--folder", tmp_path / "station"]
        station = running.enter_context(Running([*PFT, "station", server.url, *camera]))
        create_account(page, server)
        press(page, "Stations")
        page.get_by_label("Code that the station shows").fill(station.wait_for(r"code (\w+)")[1])
        press(page, "Pair station")
        expect(page.get_by_text("Ready", exact=True)).to_be_visible()
        register(page, "Asleep")
        press(page, "Monitor from a station")
        page.get_by_label("Stop after").select_option(label="8 hours")
        expect(page.locator("#frames-size")).to_contain_text(" GB")
        page.get_by_label("Stop after").select_option(label="5 minutes")
        page.get_by_label("Keep the frames").check()
        press(page, "Start monitoring")
        expect(page.locator("#live-words")).to_contain_text("Measuring")
        night = page.url

        server.stop()
        expect(page.locator("#live-words")).to_contain_text("No live signal")
        running.enter_context(Server(empty_clinic, "--camera", "none", port=server.url.rpartition(":")[2]))

        register(page, "Awake", record_number="T-2")
        press(page, "Monitor with this device's camera")
        expect(page.get_by_role("button", name="Start monitoring")).to_be_enabled()
        page.get_by_role("application").focus()
        for key in ("ArrowUp", "ArrowUp"):
            page.keyboard.press(key)
        press(page, "Start monitoring")
        expect(page.locator("#live-words")).to_contain_text("Breathing")
        assert int(page.locator("#live-rate").inner_text()) == pytest.approx(SHIRT_PER_MIN, abs=1)
        press(page, "Stop and measure")
        expect(page.get_by_role("link", name="Download PDF report")).to_be_visible()
        assert float(shown(page, "rate")) == pytest.approx(SHIRT_PER_MIN, abs=1)
        assert f"{shown(page, 'rate')} a minute" in report_text(page)
        assert query(empty_clinic, "select point from patients_monitoringsession where source = 'browser'") == [
            ("[0.5, 0.46]",)
        ]

        page.goto(night)
        expect(page.locator("#live-words")).to_contain_text("Breathing")
        press(page, "Stop and measure")
        expect(page.get_by_role("link", name="Download PDF report")).to_be_visible()
        assert float(shown(page, "rate")) == pytest.approx(STATION_PER_MIN, abs=0.5)
        expect(page.get_by_text("gaps of")).to_have_count(0)
        expect(page.get_by_text("Simulated data.")).to_be_visible()
        page.keyboard.press("+")
        page.wait_for_url("**span=*")
        page.keyboard.press("0")
        expect(page.locator("#zoom [aria-current]")).to_have_text("Whole session")

        wait_until(lambda: not list((tmp_path / "station").glob("*-*")))
        ((name,),) = query(empty_clinic, "select recording from patients_monitoringsession where source = 'station'")
        with open_recording(empty_clinic / "files" / name) as recording:
            assert len(list(recording.frames)) > 20 * 5
            assert recording.warnings == []
