import dataclasses
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pytest

import ecgcodec
import toy_plugins as toys
from ecgcodec.errors import (
    BrokenPluginError,
    EcgCodecWarning,
    MissingPluginError,
    UsageError,
    VersionError,
)
from ecgcodec.registry import CodecPlugin, DetectorPlugin, choose, find, option, registered
from records import flipped, split
from sources import waves
from toy_codecs import Stepped, plugin_of


def written_by(plugin, samples=None, fs=360):
    with registered(plugin):
        return ecgcodec.compress(waves(50) if samples is None else samples, fs, codec=plugin.name)


def test_missing_broken_and_newer_codecs_are_different_errors():
    data = written_by(toys.codec(toys.Raw, version=2))
    with pytest.raises(MissingPluginError, match="toy-codecs"):
        ecgcodec.decompress(data)
    with registered(toys.codec(toys.Raw)), pytest.raises(VersionError, match="toy-codecs"):
        ecgcodec.decompress(data)
    broken = toys.CodecPlugin(
        name="raw", id="toy.raw", version=2, summary="", load="no:Such", lossless=True
    )
    with registered(broken), pytest.raises(BrokenPluginError, match="fails to load"):
        ecgcodec.decompress(data)


def test_listing_checksums_and_recovery_need_no_codec(cli, tmp_path):
    (path := tmp_path / "a.ecgz").write_bytes(written_by(toys.codec(toys.Raw)))
    assert "toy-codecs" in cli("info", path).stdout
    assert cli("verify", "--quick", path).exit_code == cli("recover", path).exit_code == 0
    assert cli("verify", path).exit_code == 1


def test_two_plugins_with_one_id_are_an_error_that_names_both():
    rival = toys.codec(toys.Clipping, id="toy.raw", distribution="rival")
    with registered(toys.codec(toys.Raw), rival):  # noqa: SIM117
        with pytest.raises(BrokenPluginError, match=r"toy-codecs.*rival"):
            ecgcodec.compress([1], 360, codec="raw")


@pytest.mark.parametrize("id", [1, 99, "undotted"])
def test_third_parties_need_a_namespaced_id(id):
    with pytest.raises(BrokenPluginError, match="id"), registered(toys.codec(toys.Raw, id=id)):
        pass


def test_a_codec_that_changes_samples_stores_nothing(tmp_path):
    with registered(toys.codec(toys.Clipping)), pytest.raises(BrokenPluginError):
        ecgcodec.write(tmp_path / "a.ecgz", [70_000], 360, codec="clipping")
    assert not list(tmp_path.iterdir())


def test_a_model_is_repeated_so_that_damage_to_it_costs_nothing(tmp_path):
    plugin, samples = toys.codec(toys.Modelled, block_seconds=1), waves(30_000)
    data = written_by(plugin, samples)
    first, _ = [offset for offset, kind, _ in split(data) if kind == 2]
    assert ecgcodec.recover(flipped(data, first + 17), tmp_path / "r.ecgz") == []
    with registered(plugin):
        np.testing.assert_array_equal(ecgcodec.decompress(tmp_path / "r.ecgz"), samples)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data: data[:195] + b"0123456789" + data[205:], "difference"),
        (lambda data: data[:-3], "difference"),
        (lambda data: data + b"more", "difference"),
        (lambda data: data[::-1], "its bytes"),
        (lambda data: 1 / 0, "its bytes"),
    ],
)
def test_a_wrong_rebuild_warns_and_still_restores_exactly(tmp_path, spoil, words):
    original = (waves(3000, 1) % 251).astype(np.uint8).tobytes()
    (tmp_path / "a.toy").write_bytes(original)
    with registered(toys.byte_format(spoil)):
        with pytest.warns(EcgCodecWarning, match=words):
            data = ecgcodec.compress(ecgcodec.read(tmp_path / "a.toy"), level="fast", verify=False)
        again = ecgcodec.compress(ecgcodec.read(data), level="fast")
        assert ecgcodec.restore(again, tmp_path / "out")[0].read_bytes() == original
        assert bytes(ecgcodec.read(again).digital[:, 0].tolist()) == original


@dataclass(frozen=True)
class Options:
    order: int = option(4, "Taps", low=1, high=8)
    step_size: float | None = option(None, "Step")
    mode: Literal["a", "b"] = option("a", "Mode")
    quick: bool = option(False, "Quick")


def test_options_are_parsed_from_text():
    given = {"order": "3", "step-size": "1e-2", "mode": "b", "quick": "yes"}
    assert toys.codec(toys.Raw, options=Options).parse_options(given) == Options(3, 0.01, "b", True)


@pytest.mark.parametrize(
    "given",
    [{"order": 9}, {"order": 2.5}, {"order": True}, {"mode": "c"}, {"step_size": "nan"}, {"x": 1}],
)
def test_wrong_options_are_named(given):
    with pytest.raises(UsageError, match=next(iter(given))):
        toys.codec(toys.Raw, options=Options).parse_options(given)


def test_a_broken_package_costs_one_warning_and_is_listed(tmp_path):
    (info := tmp_path / "faulty-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: faulty\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[ecgcodec]\nfaulty = faulty\n")
    (tmp_path / "faulty.py").write_text("import absent_module\n")
    command = [sys.executable, "-m", "ecgcodec", "plugins", "--json"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    entries = {entry["name"]: entry for entry in json.loads(done.stdout)}
    assert done.stderr.count("warning") == 1
    assert "absent_module" in entries["faulty"]["error"] and entries["fast"]["error"] is None


@pytest.mark.parametrize(
    "name", ["fast", "default", "max", "live", "beats", "wavelet", "near-lossless"]
)
def test_a_stranger_with_a_built_in_name_changes_none_of_our_choices(name, tmp_path):
    samples, stranger = waves(900), dataclasses.replace(toys.codec(toys.Raw), name=name)
    detector = DetectorPlugin(name="default", summary="", load="no:Such")
    asked = [{}, {"level": "fast"}, {"level": "max"}, {"prdn": 9}, {"max_error": 1}, {"ratio": 9}]
    alone = [ecgcodec.compress(samples, 360, **settings) for settings in asked]
    with registered(stranger, detector):
        assert [ecgcodec.compress(samples, 360, **settings) for settings in asked] == alone
        ecgcodec.Writer(tmp_path / "live.ecgz", 360).close()
        with pytest.raises(BrokenPluginError, match=r"choose one as \d+ or toy.raw"):
            ecgcodec.compress(samples, 360, codec=name)
        assert b"toy.raw" in ecgcodec.compress(samples, 360, codec="toy.raw")
        assert find(DetectorPlugin, "unpackaged.default").load == "no:Such"


def test_an_id_is_accepted_wherever_a_name_is(cli, tmp_path):
    by_name = ecgcodec.compress(waves(900), 360, codec="wavelet", prdn=9)
    assert all(ecgcodec.compress(waves(900), 360, codec=id, prdn=9) == by_name for id in (11, "11"))
    assert choose(CodecPlugin, "11:tolerance=3")[1].tolerance == 3
    (path := tmp_path / "a.ecgz").write_bytes(by_name)
    assert cli("decode", path, "--to", "2").exit_code == 0 and (tmp_path / "a.edf").exists()
    assert cli("plugins", "check", "1", "--kind", "coder", "--examples", 2).exit_code == 0


def test_a_bound_overrides_the_option_that_a_codec_declares():
    plugin = dataclasses.replace(plugin_of(Stepped), options=Options, tolerance_option="order")
    with registered(plugin), pytest.warns(EcgCodecWarning, match="order=2 has no effect"):
        data = ecgcodec.compress(waves(900), 360, codec=plugin.name, options={"order": 2}, rms=3)
        assert ecgcodec.read(data).history[0].setting == "rms=3"
