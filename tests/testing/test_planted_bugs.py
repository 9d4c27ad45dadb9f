import re

import pytest

import ecgcodec
import planted_bugs as bugs
import toy_plugins as toys
from ecgcodec.errors import BrokenPluginError, MissingPluginError, UsageError
from ecgcodec.registry import (
    DecompressorPlugin,
    DetectorPlugin,
    FormatPlugin,
    Section,
    find,
    registered,
)
from ecgcodec.testing import checks_for
from ecgcodec.toolkit.weights import WeightSets
from records import write_record
from sources import SAMPLES, waves


def failures(cli, plugin, *flags):
    with registered(plugin):
        result = cli("plugins", "check", plugin.name, "--examples", 15, *flags)
    found = set(re.findall(r"^FAILED  \S+-(\w+)$", result.stdout, re.M))
    assert result.exit_code == bool(found)
    return found


@pytest.mark.parametrize(
    ("plugin", "caught_by"),
    [
        (toys.codec(bugs.WrongBeyond8192), "blocks_of_real_sizes"),
        (toys.codec(bugs.WrongBeyond65536), "blocks_of_real_sizes"),
        (toys.codec(bugs.WrongAtOneOption, options=bugs.Shift), "round_trip_at_each_option"),
        (toys.codec(bugs.Remembering), "decodes_in_a_fresh_process"),
        (toys.codec(bugs.Editing), "leaves_its_block_alone"),
        (toys.codec(bugs.Zeros, lossless=False), "a_fine_tolerance_keeps_the_ecg"),
        (toys.codec(bugs.FalsePreview, lossless=False), "preview_is_what_decoding_gives"),
        (
            DetectorPlugin(name="blind", summary="", load=bugs.Blind),
            "finds_most_beats_of_a_clean_ecg",
        ),
        (
            DetectorPlugin(name="seconds", summary="", load=bugs.InSeconds),
            "finds_most_beats_of_a_clean_ecg",
        ),
    ],
    ids=str,
)
def test_the_kit_catches_a_planted_bug(cli, plugin, caught_by):
    assert caught_by in failures(cli, plugin)


def test_a_sound_lossy_codec_passes_with_any_seed(cli):
    assert not failures(cli, toys.codec(bugs.Rounding, lossless=False), "--seed", 7)


@pytest.fixture
def sample(tmp_path):
    (path := tmp_path / "a.cnt").write_bytes(b"CNTD\x64\0" + waves(100, 1).astype("<i2").tobytes())
    return path


@pytest.mark.parametrize("worker", [bugs.Crashing, bugs.Raising, bugs.Swapping, bugs.Dropping])
def test_the_kit_catches_a_formats_bug_on_a_sample(cli, sample, worker):
    assert "valid_file_is_read_and_rebuilt" in failures(
        cli, bugs.counted(worker), "--sample", sample
    )
    assert failures(cli, bugs.counted(worker, sample_files=[sample]))


def test_a_sound_format_passes_and_a_check_without_a_sample_says_so(cli, sample):
    assert not failures(cli, bugs.counted(bugs.Counted), "--sample", sample)
    with registered(bugs.counted(bugs.Counted)):
        assert (
            cli("plugins", "check", "counted", "--examples", 5).stdout.count("nothing to work on")
            == 2
        )


@pytest.mark.parametrize("name", SAMPLES)
def test_each_built_in_format_passes_on_its_sample(tmp_path, name):
    for check in checks_for(find(FormatPlugin, name), [SAMPLES[name](tmp_path)]):
        if "sample" in check.name or "valid" in check.name:
            assert check.run(10)


@pytest.mark.parametrize(("worker", "removed"), [(toys.Raw, True), (bugs.Remembering, False)])
def test_rm_trusts_a_strangers_codec_only_after_a_fresh_process(cli, tmp_path, worker, removed):
    header = write_record(tmp_path)
    with registered(plugin := toys.codec(worker)):
        result = cli("encode", header, "--codec", plugin.name, "--rm")
    assert (result.exit_code == 0, not header.exists()) == (removed, removed)


def test_rm_refuses_a_decompressor_that_is_not_portable(cli, tmp_path):
    linear = find(DecompressorPlugin, "linear").load
    with registered(
        DecompressorPlugin(name="floats", id="toy.floats", summary="", load=linear, portable=False)
    ):
        flags = "--codec", "fan", "--set", "decompressor=floats", "--rm", "--accept-loss"
        assert "another machine" in cli("encode", write_record(tmp_path), *flags).stderr


@pytest.mark.parametrize("lossless", [True, False])
def test_a_plugins_fault_while_encoding_never_advises_a_backup(tmp_path, lossless):
    class Forgetful(toys.Raw):
        def encode(self, block, options):
            return {Section.RESIDUES: b"short"}

    for worker in (Forgetful, bugs.WrongBeyond8192)[: 1 + lossless]:
        with (
            registered(plugin := toys.codec(worker, lossless=lossless)),
            pytest.raises(BrokenPluginError) as caught,
        ):
            ecgcodec.compress(
                ecgcodec.read(write_record(tmp_path, samples=waves(9000))), codec=plugin.name
            )
        assert "backup" not in str(caught.value)


def test_a_file_names_its_weights_and_other_weights_say_so(tmp_path):
    (tmp_path / "new.bin").write_bytes(b"retrained")
    old, both = (
        WeightSets({"first": b"trained"}),
        WeightSets({"first": b"trained", "second": tmp_path / "new.bin"}),
    )
    assert both.load(old.digest("first")) == b"trained"
    with pytest.raises(MissingPluginError, match=f"{both.digest('second').hex()}.*other weights"):
        old.load(both.digest("second"))
    with pytest.raises(UsageError):
        old.digest("second")
