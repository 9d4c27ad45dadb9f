import datetime as dt
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ecgcodec
from ecgcodec.errors import BrokenPluginError, InputError, OutputError, UsageError


def test_packets_of_any_size_read_back_as_one_recording(path, ecg):
    start = dt.datetime(2024, 3, 1, 8, 30, 0, 250)
    described = {"leads": ["I", "II"], "unit": "uV", "gain": [1, 0.5], "baseline": 3}
    with ecgcodec.Writer(path, fs=130, start_time=start, **described) as writer:
        for number, packet in enumerate(np.split(ecg, np.cumsum([0, 1, 1, 73, 0, 5, 80_000, 9]))):
            writer.append(np.asfortranarray(packet, ">i2"))
            if number % 3:
                writer.flush()
    ecgcodec.verify(path)
    recording = ecgcodec.read(path)
    assert_array_equal(recording.digital, ecg)
    assert_array_equal(recording.physical, (ecg - 3) / [1, 0.5])
    assert (recording.fs, recording.start_time, recording.history) == (130, start, ())
    assert [(s.name, s.unit) for s in recording.signals] == [("I", "uV"), ("II", "uV")]
    assert_array_equal(ecgcodec.read(path, start=295, stop=305).digital, ecg[38_350:39_650])


def test_a_file_without_packets_is_whole_and_empty(path):
    ecgcodec.Writer(path, fs=130).close()
    assert ecgcodec.read(path).digital.shape == (0, 1)


def test_full_scale_noise_on_the_most_leads_comes_back(path):
    noise = np.random.default_rng(0).integers(-(2**31), 2**31, (600, 256))
    with ecgcodec.Writer(path, fs=1000, leads=256) as writer:
        writer.append(noise)
    assert_array_equal(ecgcodec.decompress(path), noise)


def test_a_buffer_may_be_reused_after_append(path):
    with ecgcodec.Writer(path, fs=130) as writer:
        buffer = np.array([1, 2], np.int32)
        writer.append(buffer)
        buffer += 2
        writer.append(buffer)
        writer.append(5)
    assert ecgcodec.read(path).signals[0].digital.tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("seconds", [60, 720])
def test_a_flush_every_second_costs_at_most_16_bytes(path, ecg, seconds):
    lead, described = ecg[: 130 * seconds, 0], {"fs": 130, "leads": ["I"], "unit": "uV", "gain": 1}
    with ecgcodec.Writer(path, **described) as writer:
        for packet in np.split(lead, seconds):
            writer.append(packet)
            writer.flush(sync=False)
    at_once = ecgcodec.compress(lead, level="fast", **described)
    assert path.stat().st_size - len(at_once) <= 16 * seconds


def test_max_error_holds_on_ecg_leads_and_spares_the_others(path, ecg):
    samples = ecg[:13_000, [0, 1, 0]]
    described = {"leads": ["I", "II", "Resp"], "unit": "mV", "gain": [1000, 500, 1000]}
    with ecgcodec.Writer(path, fs=130, max_error="10uV", **described) as writer:
        for packet in np.split(samples, 100):
            writer.append(packet)
            writer.flush(sync=False)
    recording = ecgcodec.read(path)
    assert np.abs(recording.digital - samples).max(axis=0).tolist() == [10, 5, 0]
    assert [step.setting for step in recording.history] == ["max_error=10uV"]


def test_max_error_makes_the_file_smaller(path, ecg):
    with ecgcodec.Writer(path, fs=130, leads=2, max_error=10) as writer:
        writer.append(ecg)
    assert path.stat().st_size < 0.5 * len(ecgcodec.compress(ecg, 130, level="fast"))


@pytest.mark.parametrize(("dtype", "invalid"), [("int16", -32768), ("int32", 9), ("uint8", None)])
def test_loss_keeps_to_the_range_and_never_makes_or_hides_an_invalid_sample(path, dtype, invalid):
    kind = np.iinfo(dtype)
    samples = np.r_[kind.min : kind.min + 20, 0:30, kind.max - 20 : kind.max + 1]
    with ecgcodec.Writer(path, fs=130, dtype=dtype, invalid=invalid, max_error=4) as writer:
        for sample in samples:
            writer.append([sample])
            writer.flush(sync=False)
    decoded = ecgcodec.read(path).signals[0].digital
    assert np.abs(decoded - samples).max() == 4
    assert kind.min <= decoded.min() <= decoded.max() <= kind.max
    assert_array_equal(decoded == invalid, samples == invalid)


def test_gaps_keep_later_samples_in_their_place(path):
    with ecgcodec.Writer(path, fs=10) as writer:
        writer.mark_gap(2)
        writer.append([1, 2])
        writer.mark_gap(seconds=0.1)
        writer.flush()
        writer.mark_gap(1)
        writer.append([3])
        writer.mark_gap(0)
        writer.append([4])
        writer.mark_gap(3)
        assert writer.position == 11
    signal, gap = ecgcodec.read(path).signals[0], np.nan
    assert signal.gaps == [(0, 2), (4, 6), (8, 11)]
    assert_array_equal(signal.physical, [gap, gap, 1, 2, gap, gap, 3, 4, gap, gap, gap])


def test_time_stamps_come_back_exactly_and_survive_re_encoding(path):
    zone = dt.timezone(dt.timedelta(hours=2))
    times = [599_616_000_123_456_789, 599_616_000_123_456_001, 0, -(2**63), 2**64 - 1, 7]
    times += [0.1 + 0.2, 1e22, -0.0, dt.datetime(2024, 1, 2, 3, 4, 5, 6, zone)]
    expected = []
    with ecgcodec.Writer(path, fs=130) as writer:
        for number, time in enumerate(times):
            expected.append((writer.position, number % 3, repr(time)))
            writer.append([number] * (number % 3), time=time)
            writer.append([0] * (number % 2))
            writer.mark_gap(40 * (number == 6))
            if number % 4 == 0:
                writer.flush()
    recording = ecgcodec.read(path)
    for copy in (recording, ecgcodec.read(ecgcodec.compress(recording, level="fast"))):
        assert [(*stamp[:2], repr(stamp.time)) for stamp in ecgcodec.time_stamps(copy)] == expected


@pytest.mark.parametrize("frames", [0, 1])
def test_thousands_of_stamps_between_two_flushes_are_all_kept(path, frames):
    with ecgcodec.Writer(path, fs=10) as writer:
        for number in range(5000):
            writer.append([number] * frames, time=number)
    expected = [(number * frames, frames, number) for number in range(5000)]
    assert ecgcodec.time_stamps(ecgcodec.read(path)) == expected


@pytest.mark.parametrize(
    "misuse",
    [
        lambda writer: writer.append([[0.5, 1.0]]),
        lambda writer: writer.append([1, 2]),
        lambda writer: writer.append([[1, 2], [3]]),
        lambda writer: writer.append([[1, 2**15]]),
        lambda writer: writer.append(np.ma.masked_equal([[1, 2]], 2)),
        lambda writer: writer.append([[1, 2]], time="noon"),
        lambda writer: writer.append([[1, 2]], time=float("nan")),
        lambda writer: writer.mark_gap(-1),
        lambda writer: writer.mark_gap(1.5),
        lambda writer: writer.mark_gap(1, seconds=1),
        lambda writer: writer.mark_gap(2**62),
    ],
)
def test_a_bad_call_is_refused_and_the_recording_goes_on(path, misuse):
    with ecgcodec.Writer(path, fs=130, leads=2, dtype="int16") as writer:
        writer.append([[7, 8]])
        with pytest.raises(ecgcodec.EcgCodecError, match=path.name):
            misuse(writer)
        writer.append([[9, 10]])
    assert ecgcodec.read(path).digital.tolist() == [[7, 8], [9, 10]]
    with pytest.raises(InputError, match="closed"):
        writer.append([[1, 2]])


@pytest.mark.parametrize(
    "keywords",
    [
        {"fs": None},
        {"fs": 0},
        {"leads": []},
        {"leads": 257},
        {"gain": 0},
        {"gain": [1, 2]},
        {"dtype": float},
        {"start_time": "today"},
        {"max_error": -1},
        {"max_error": "10uV"},
        {"codec": "fast"},
    ],
)
def test_bad_keywords_leave_no_file(path, keywords):
    with pytest.raises(ecgcodec.EcgCodecError):
        ecgcodec.Writer(path, **{"fs": 130} | keywords)
    assert not path.exists()


def test_an_existing_file_is_never_replaced(path):
    finished = ecgcodec.compress(np.arange(9), 130, level="fast")
    for content in (b"a patient's notes", finished):
        path.write_bytes(content)
        for resume in (False, True):
            with pytest.raises(ecgcodec.EcgCodecError):
                ecgcodec.Writer(path, fs=130, resume=resume)
            assert path.read_bytes() == content


def test_a_second_writer_is_refused(path):
    with ecgcodec.Writer(path, fs=130) as writer:
        with pytest.raises(OutputError, match="another Writer"):
            ecgcodec.Writer(path, resume=True)
        writer.append([1])
    assert ecgcodec.decompress(path).tolist() == [[1]]


@pytest.mark.parametrize("other", [{"fs": 131}, {"leads": ["II"]}, {"gain": 2}, {"max_error": 3}])
def test_resume_refuses_keywords_that_contradict_the_file(path, unfinished, other):
    unfinished([[1, 2]], leads=["I"])
    with pytest.raises(UsageError, match=next(iter(other))):
        ecgcodec.Writer(path, resume=True, **other)


def test_a_piece_that_decodes_wrongly_is_never_stored(path, monkeypatch):
    from ecgcodec_builtin.codecs.fast import live

    with ecgcodec.Writer(path, fs=130) as writer:
        writer.append([1, 2])
        with monkeypatch.context() as patch:
            patch.setattr(live._Encoder, "_quantise", lambda _, samples: samples + 1)
            with pytest.raises(BrokenPluginError):
                writer.flush()
        assert ecgcodec.read(path, follow=True).duration == 0
    assert ecgcodec.decompress(path).tolist() == [[1], [2]]


def test_the_example_of_the_specification_reads_as_it_says():
    page = (Path(__file__).parents[2] / "spec" / "live.md").read_text("utf-8")
    lines = page.rpartition("```text")[2].partition("```")[0].splitlines()
    recording = ecgcodec.read(bytes.fromhex("".join(line.partition("#")[0] for line in lines)))
    assert recording.digital.tolist() == [[5], [7], [6]]
    assert ecgcodec.time_stamps(recording) == [(0, 2, 1000)]
