"""The command and its page, in headless Chromium."""

import os
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from studies import latencies

sync_api = pytest.importorskip("playwright.sync_api")
expect = sync_api.expect

CHROMIUM = os.environ.get("SKAEP_TEST_CHROMIUM") or shutil.which("chromium")
OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
pytestmark = pytest.mark.skipif(
    not CHROMIUM, reason="there is no chromium on PATH, or in SKAEP_TEST_CHROMIUM"
)


@pytest.fixture
def server(out):
    command = [sys.executable, "-m", "skaep", "review", out, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        yield process
        process.kill()


@pytest.fixture
def page(server):
    address = server.stdout.readline().strip()
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{32}", address)
    expect.set_options(timeout=30_000)
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=[OFFLINE])
        page = browser.new_page()
        faults, asked = [], []
        page.on("pageerror", faults.append)
        page.on("request", lambda request: asked.append(request.url))
        page.goto(address)
        yield page
    assert not faults
    assert all(url.startswith(address.partition("?")[0]) for url in asked)


def place_of(page, row, wave):
    box = page.locator(f'[data-wave="{row} {wave}"]').bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_a_review_with_mouse_and_keys(page, server, out):
    expect(page.locator("h1")).to_have_text("Mouse2, 8 kHz")
    page.keyboard.press("r")
    expect(page.locator("h1")).to_have_text("<img src=x>, 8 kHz")
    expect(page.locator("#count")).to_have_text("1 of 2 reviewed")
    assert page.locator("img").count() == 0

    page.mouse.click(*place_of(page, 3, 1))  # chooses wave II at 60 dB
    expect(page.locator("#level")).to_have_text("60")
    x, y = place_of(page, 3, 2)
    page.mouse.click(x + 9, y + 3)  # on wave III's flank
    expect(page.locator("#table")).to_contain_text("corrected")
    waves = pd.read_csv(out / "waves.csv")["latency"]
    expected = [latencies(level)[2] for level in (80, 60, 40)]
    assert waves[[1, 6, 11]].tolist() == pytest.approx(expected, abs=6e-5)

    # With no wait between them, so each must act on the result of the one before.
    for key in ("Control+z", "1", "ArrowRight", "u", "5", "Delete", "t"):
        page.keyboard.press(key)
    expect(page.locator("#threshold")).to_contain_text("60 dB; corrected")
    page.fill("#typed", "52.5")
    page.keyboard.press("Enter")
    expect(page.locator("#threshold")).to_contain_text("52.5 dB")

    server.kill()
    server.wait()
    corrected = pd.read_csv(out / "waves.csv").query("corrected")
    assert corrected[["level", "wave", "present"]].to_numpy().tolist() == [
        [60, "V", False]
    ]
    thresholds = pd.read_csv(out / "thresholds.csv")
    assert (thresholds["threshold"][0], thresholds["reviewed"][1]) == (52.5, True)
    page.keyboard.press("n")
    expect(page.locator("#status")).to_contain_text("Not saved")


def test_a_blind_review_and_the_report_after_it(page, server, out):
    expect(page.locator("#about")).to_contain_text("wildtype")
    page.keyboard.press("b")
    expect(page.locator("h1")).to_have_text("Series 1: 8 kHz")
    page.reload()
    expect(page.locator("h1")).to_have_text("Series 1: 8 kHz")
    assert not re.search("Mouse2|wildtype|img src", page.content())
    page.get_by_role("button", name="No response").click()
    expect(page.locator("#threshold")).to_contain_text("above 80 dB")
    if os.name != "nt":  # where this is no signal, and cannot be handled
        server.terminate()
        assert server.wait(60) == 0
        assert "threshold corrected" in (out / "report.html").read_text("utf-8")
