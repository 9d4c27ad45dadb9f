"""The page, in headless Chromium."""

import datetime as dt
import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import ecgcodec
import hearts
from ecgcodec.testing import synthetic_ecg
from records import flipped, write_record

# The first overview may have to compile the detector.
PATIENCE_MS = 240_000
PIXELS_A_SECOND = 25 * 96 / 25.4


@pytest.fixture(scope="module")
def browser(require):
    program = require(shutil.which("chromium"), "Chromium")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser, serve):
    """Open a file's page. It must raise no error, and ask no other server for anything."""
    page, faults, addresses = browser.new_page(viewport={"width": 1280, "height": 800}), [], []
    expect.set_options(timeout=PATIENCE_MS)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda r: r.url.startswith(tuple(addresses)) or faults.append(r.url))

    def go(*paths, **options):
        addresses.append(serve(*paths, **options))
        page.goto(addresses[-1])
        return page

    yield go
    page.close()
    assert not faults


@pytest.fixture
def ectopics(tmp_path):
    """A minute with ectopic beats, and a note at 41 s."""
    lead = hearts.with_ectopics()[0]
    note, start = ecgcodec.Annotation(41, "", "<b>bold</b>"), dt.datetime(2020, 1, 2, 23, 59, 40)
    recording = hearts.recording({"II": lead}).replace(annotations=[note], start_time=start)
    ecgcodec.write(tmp_path / "a.ecgz", recording)
    return tmp_path / "a.ecgz"


def at(page, words):
    expect(page.locator("#strip")).to_have_attribute("aria-label", f"ECG strip from {words}")
    expect(page.locator("#strip")).to_have_attribute("aria-busy", "false")


def test_keys_wheel_drag_and_a_time_move_the_strip_and_a_reload_returns(visit, ectopics):
    at(page := visit(ectopics), "0 s")
    page.keyboard.press("ArrowRight")
    at(page, "1 s")
    page.mouse.move(600, y := page.locator("#strip").bounding_box()["y"] + 60)
    page.mouse.wheel(0, 2 * PIXELS_A_SECOND)
    at(page, "3 s")
    page.mouse.down()
    page.mouse.move(600 - 2 * PIXELS_A_SECOND, y)
    page.mouse.up()
    at(page, "5 s")
    page.keyboard.type("g0:30\n")
    at(page, "30 s")
    page.select_option("#speed", "50")
    page.wait_for_url(re.compile("t=30&speed=50"))
    page.reload()
    at(page, "30 s")
    expect(page.locator("#speed")).to_have_value("50")
    page.keyboard.type("g2h\n")
    expect(page.locator("#status")).to_contain_text("within the 1 min")


def test_steps_lead_to_annotations_and_abnormal_beats_and_text_stays_text(visit, ectopics):
    at(page := visit(ectopics, identifying=True), "23:59:40")
    expect(page.locator("#progress")).to_be_hidden()
    page.keyboard.press("b")
    expect(page.locator("#status")).to_have_text(re.compile("^[SV] at "))
    page.keyboard.press("a")
    expect(page.locator("#status")).to_have_text("<b>bold</b> at day 2 00:00:21")
    page.keyboard.press("a")
    expect(page.locator("#status")).to_have_text("There is no other.")


def test_calipers_measure_time_and_height(visit, ectopics):
    at(page := visit(ectopics), "0 s")
    expect(page.locator("#progress")).to_be_hidden()
    page.click("#calipers")
    page.mouse.move(300, y := page.locator("#strip").bounding_box()["y"] + 120)
    page.mouse.down()
    page.mouse.move(300 + 189, y - 38)  # 50 mm and 10 mm
    expect(page.locator("#status")).to_have_text("2000 ms (30/min), 1.01 mV")


def test_loss_is_always_named_and_its_worst_place_is_a_step_away(visit, ectopics, tmp_path):
    ecgcodec.write(lossy := tmp_path / "b.ecgz", ecgcodec.read(ectopics), codec="dpcm", max_error=4)
    expect(visit(lossy).locator("#lossy")).to_contain_text("LOSSY: b.ecgz")
    at(page := visit(ectopics, lossy), "0 s")
    expect(page.locator("#lossy")).to_contain_text("LOSSY: b.ecgz")
    expect(page.locator("#progress")).to_be_hidden()
    page.click("#next-worst")
    largest = 1000 * ecgcodec.compare(ectopics, lossy, beats=False).leads[0].max_error
    expect(page.locator("#status")).to_contain_text(f"Error no. 1: {largest:g} µV")


def test_an_archive_is_searched_and_its_records_open(visit, cli, tmp_path):
    for folder in ("bed 1 & 2", "bed3"):
        write_record(tmp_path / "src" / folder)
    cli("archive", "convert", tmp_path / "src", tmp_path / "a.ecga", "--level", "fast", "-j", 1)
    expect((page := visit(tmp_path / "a.ecga")).locator("#found")).to_have_text("2 records.")
    page.fill("#search", "nobody")
    expect(page.locator("#found")).to_have_text("No record matches.")
    page.fill("#search", "& 2")
    page.click("#rows a")
    at(page, "0 s")
    page.click("#back")
    expect(page.locator("#found")).to_have_text("1 record.")


def test_a_live_file_is_followed(visit, tmp_path):
    samples = synthetic_ecg(60, leads=1).samples
    with ecgcodec.Writer(tmp_path / "live.ecgz", fs=360, leads=["I"], unit="mV", gain=200) as live:
        live.append(samples[:720])
        live.flush()
        at(page := visit(tmp_path / "live.ecgz"), "0 s")
        live.append(samples[720:])
        live.flush()
        expect(page.locator("#facts")).to_contain_text("1 min so far")
        at(page, "47.1 s")


def test_a_damaged_block_shows_an_error_and_the_rest_still_shows(visit, tmp_path):
    noise = np.random.default_rng(0).integers(-99, 99, 36_000)
    whole = ecgcodec.compress(noise, fs=100, block="90s")
    (path := tmp_path / "a.ecgz").write_bytes(flipped(whole, len(whole) * 7 // 8))
    at(page := visit(path), "0 s")
    page.keyboard.press("End")
    expect(page.locator("#failure")).to_contain_text("damaged")
    page.keyboard.press("Home")
    expect(page.locator("#failure")).to_be_hidden()
