import base64
import datetime as dt
import http.client
import json
from urllib.parse import urlsplit

import numpy as np
import pytest

import ecgcodec
import hearts
from ecgcodec.testing import synthetic_ecg
from records import flipped, write_record


def get(address, name, **headers):
    parts = urlsplit(address)
    connection = http.client.HTTPConnection(parts.hostname, parts.port)
    connection.request("GET", name if name[:1] == "/" else parts.path + name, headers=headers)
    with connection.getresponse() as response:
        return response.status, response.read()


def data(address, name):
    status, content = get(address, name)
    assert status == 200, content
    return json.loads(content)


@pytest.fixture
def header(tmp_path):
    return write_record(tmp_path / "in")


def test_only_the_token_and_a_loopback_host_open_it(serve, header):
    address = serve(header)
    assert address.startswith("http://127.0.0.1:") and get(address, "")[0] == 200
    for target in ("/", "/main.js", "/wrong/recording", urlsplit(address).path[:-2] + "/source"):
        assert get(address, target)[0] == 403
    assert get(address, "recording", Host="example.org")[0] == 403
    assert urlsplit(serve(header)).path != urlsplit(address).path


def test_it_serves_nothing_but_what_it_was_given(serve, cli, header, tmp_path):
    write_record(tmp_path / "other")
    cli("archive", "convert", header.parent, tmp_path / "a.ecga", "--level", "fast", "-j", 1)
    address = serve(tmp_path / "a.ecga")
    assert data(address, "recording?record=rec")["duration"] > 0
    for name in ("../server.py", "static/main.js", "%2e%2e/server.py"):
        assert get(address, name)[0] == 404
    for record in ("../other/rec.hea", str(tmp_path / "other/rec.hea"), ""):
        assert get(address, f"recording?record={record}")[0] == 422


def test_eight_stored_leads_are_laid_out_as_the_usual_twelve(serve, header, tmp_path):
    names = ["V6", "V5", "V4", "V3", "V2", "V1", "II", "I"]
    ecgcodec.write(tmp_path / "a.ecgz", np.zeros((500, 8), int), 500, leads=names, level="fast")
    shown = data(serve(tmp_path / "a.ecgz"), "recording")
    rows = [" ".join(shown["signals"][lead]["name"] for lead in row) for row in shown["twelve"]]
    assert rows == ["I aVR V1 V4", "II aVL V2 V5", "III aVF V3 V6"]
    assert data(serve(header), "recording")["twelve"] == []


def test_a_window_holds_the_physical_values(serve, header):
    traces = data(serve(header), "window?start=1&stop=2")
    values = [np.frombuffer(base64.b64decode(trace["curves"][0]), "<f4") for trace in traces]
    expected = ecgcodec.read(header, start=1, stop=2).physical
    np.testing.assert_array_equal(np.transpose(values), expected.astype("f4"))


@pytest.mark.parametrize(
    "query", ["start=nan&stop=1", "start=-1", "start=x", "stop=1e9", "start=2&stop=1", "group=no"]
)
def test_a_bad_question_gets_a_message(serve, header, query):
    status, content = get(serve(header), f"window?{query}")
    assert status == 422 and json.loads(content)["error"]


def test_identifying_text_shows_only_when_asked_for(serve, tmp_path):
    notes = [ecgcodec.Annotation(1, "", "Jane Roe"), ecgcodec.Annotation(2, "+", "(AFIB")]
    start, path = dt.datetime(2021, 3, 4, 5, 6), tmp_path / "a.ecgz"
    recording = synthetic_ecg(9).recording()
    ecgcodec.write(path, recording.replace(comments=["Roe"], annotations=notes, start_time=start))
    for identifying in (False, True):
        address = serve(path, identifying=identifying)
        facts, part = data(address, "recording"), data(address, "overview")
        texts = [text for _, text in part["notes"]]
        assert texts == ["Jane Roe" if identifying else "note", "+ (AFIB"]
        shown = facts["comments"], facts["date"], facts["clock"]
        assert shown == ((["Roe"], "2021-03-04", 18360) if identifying else ([], None, None))


def test_the_overview_finds_the_gap_the_noise_and_the_worst_error(serve, tmp_path):
    lead = hearts.draw(hearts.regular(90), 90)
    lead[20 * 360 : 30 * 360] = np.random.default_rng(0).normal(0, 0.1, 3600).cumsum()
    lead[50 * 360 : 55 * 360] = np.nan
    for name, error in (("a", 0), ("b", 0.3)):
        lead[70 * 360] += error
        ecgcodec.write(tmp_path / name, lead.round(3), fs=360, unit="mV", leads=["II"])
    part = data(serve(tmp_path / "a", tmp_path / "b"), "overview")
    assert part["gaps"] == [[50, 55]] and max(part["errors"], key=lambda e: e[1]) == [70, 300]
    assert all(readable for time, *_, readable in part["beats"] if time < 18 or time > 57)
    assert not any(readable for time, *_, readable in part["beats"] if 22 < time < 28)


def test_what_cannot_be_read_is_refused_before_a_page_is_served(cli, tmp_path):
    (path := tmp_path / "a.ecgz").write_bytes(flipped(ecgcodec.compress(np.arange(99), fs=99), 20))
    for source in (path, tmp_path / "absent"):
        result = cli("view", source, "--no-browser")
        assert result.exit_code == 1 and not result.stdout and source.name in result.stderr
