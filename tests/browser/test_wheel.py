import subprocess
import sys

from playwright.sync_api import expect

from tests.browser.steps import create_account, report_text
from tests.support import ROOT, Server


def test_the_demo_runs_from_a_wheel_outside_the_checkout(page, tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT], check=True)
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    subprocess.run(
        [tmp_path / "venv/bin/pip", "install", "--quiet", "--no-compile", *tmp_path.glob("*.whl")], check=True
    )
    with Server(tmp_path / "demo", "--demo", pft=[tmp_path / "venv/bin/pft"], cwd=tmp_path) as server:
        page.goto(server.url)
        expect(page.get_by_text("Simulated data.")).to_be_visible()
        expect(page.locator(".masthead")).to_have_css("background-color", "rgb(0, 72, 92)")
        create_account(page, server)
        page.locator("#patients").get_by_role("link", name="Example, Steady").click()
        page.get_by_role("row").filter(has_text="camera").get_by_role("link").first.click()
        expect(page.get_by_text("Simulated data.")).to_be_visible()
        text = report_text(page)
        assert "Simulated data" in text
        assert "GLI Global 2022" in text
        assert server.stop() == 0
