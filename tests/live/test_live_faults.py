import errno
import itertools
import os
import pickle
import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ecgcodec
from ecgcodec.errors import DamagedError, IncompleteError, InputError, OutputError

_RECORD_FOR_EVER = """
import itertools, sys, numpy, ecgcodec
writer = ecgcodec.Writer(sys.argv[1], fs=2, resume=True)
while True:
    writer.append(numpy.arange(writer.position, writer.position + 37) ** 2 % 1001)
    writer.flush()
    print(writer.position, flush=True)
"""


def samples_of(source, **keywords):
    return ecgcodec.read(source, **keywords).signals[0].digital


def test_flushed_samples_survive_kills_and_resume(path):
    for flushes in (3, 40):
        command = [sys.executable, "-c", _RECORD_FOR_EVER, path]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
            *_, last = itertools.islice(child.stdout, flushes)
            with pytest.raises(OutputError, match="another Writer"):
                ecgcodec.Writer(path, resume=True)
            child.kill()
        with pytest.raises(IncompleteError, match="follow=True"):
            ecgcodec.read(path)
        kept = samples_of(path, follow=True)
        assert len(kept) >= int(last)
        assert_array_equal(kept, np.arange(len(kept)) ** 2 % 1001)


def test_resume_after_a_cut_at_any_byte_drops_only_the_torn_record(path, ecg, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)  # Hundreds of files, and no power cut.
    packets, sizes = np.split(ecg[:15, 0], 3), []
    with ecgcodec.Writer(path, fs=1 / 30) as writer:  # Two packets a block.
        header = path.stat().st_size
        for packet in packets:
            writer.append(packet)
            writer.flush(sync=False)
            sizes.append(path.stat().st_size)
    whole = path.read_bytes()
    for cut in range(header, len(whole)):
        path.write_bytes(whole[:cut])
        kept = [*ecg[: 5 * sum(size <= cut for size in sizes), 0]]
        assert samples_of(path, follow=True).tolist() == kept
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ecgcodec.EcgCodecWarning)
            with ecgcodec.Writer(path, resume=True) as writer:
                writer.append([77])
        assert samples_of(path).tolist() == [*kept, 77]


@pytest.mark.parametrize("tail", [bytes(5000), b"\x30abc"])
def test_resume_warns_of_what_it_drops_and_keeps_the_settings(path, unfinished, ecg, tail):
    described = {"leads": ["I", "II"], "unit": "uV", "gain": 1, "max_error": "3uV"}
    unfinished(np.split(ecg[:390], 3), **described)
    path.write_bytes(path.read_bytes() + tail)
    with pytest.warns(ecgcodec.EcgCodecWarning, match=f"torn last record of {len(tail)} bytes"):
        writer = ecgcodec.Writer(path, fs=130, resume=True, **described)
    with writer:
        writer.append(ecg[390:800], time=3)
    recording = ecgcodec.read(path)
    assert np.abs(recording.digital - ecg[:800])[390:].max() == 3
    assert [stamp.time for stamp in ecgcodec.time_stamps(recording)] == [0, 1, 2, 3]


def flips(data, stop):
    for offset in range(stop):
        damaged = bytearray(data)
        damaged[offset] ^= 1 << offset % 8
        yield bytes(damaged)


def test_damage_before_the_last_flush_is_never_taken_for_a_tear(path, unfinished, ecg):
    sizes = unfinished(np.split(ecg[:100, 0], 5), fs=1 / 5)
    for damaged in flips(path.read_bytes(), sizes[-2]):
        path.write_bytes(damaged)
        with pytest.raises(DamagedError):
            ecgcodec.read(path, follow=True)
        with pytest.raises(DamagedError):
            ecgcodec.Writer(path, resume=True)
        assert path.read_bytes() == damaged


def test_any_flip_cut_or_tail_in_a_finished_file_is_detected(path, unfinished, ecg):
    unfinished(np.split(ecg[:100, 0], 5), fs=1 / 5)
    ecgcodec.Writer(path, resume=True).close()
    data = path.read_bytes()
    cuts = (data[:size] for size in range(len(data)))
    for damaged in (*flips(data, len(data)), *cuts, data + b"\0"):
        with pytest.raises(DamagedError):
            ecgcodec.verify(damaged)


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
def test_a_flush_that_fails_at_any_byte_loses_and_doubles_nothing(path, ecg, monkeypatch, fault):
    write, room = os.write, 0

    def filling(descriptor, data):
        nonlocal room
        if not room:
            raise fault
        count = write(descriptor, data[:room])
        room -= count
        return count

    for free in range(0, 240, 5):
        room = free
        path.unlink(missing_ok=True)
        with ecgcodec.Writer(path, fs=1 / 10) as writer:
            writer.append(ecg[:50, 0], time=1)
            writer.append([], time=2)
            writer.mark_gap(4)
            writer.append(ecg[50:99, 0], time=3)
            with monkeypatch.context() as patch:
                patch.setattr(os, "write", filling)
                with pytest.raises((OutputError, KeyboardInterrupt)):
                    writer.flush(sync=False)
            writer.append(ecg[99:100, 0])
        recording = ecgcodec.read(path)
        assert_array_equal(np.delete(recording.digital, range(50, 54)), ecg[:100, 0])
        assert ecgcodec.time_stamps(recording) == [(0, 50, 1), (50, 0, 2), (54, 49, 3)]


@pytest.mark.parametrize("as_object", [False, True])
def test_a_follower_sees_each_flush_and_then_the_end(path, ecg, as_object):
    with ecgcodec.Writer(path, fs=1, leads=2) as writer, open(path, "rb") as file:
        follower = ecgcodec.open(file if as_object else path, follow=True)
        for stop in range(130, 1000, 130):
            writer.append(ecg[stop - 130 : stop])
            assert follower.duration == stop - 130
            writer.flush(sync=False)
            assert_array_equal(follower.read().digital, ecg[:stop])
            assert not follower.finished
        assert pickle.loads(pickle.dumps(follower)).duration == 910
        writer.close()
        assert follower.finished
        assert_array_equal(follower.read(start=900).digital, ecg[900:910])


def test_updates_give_every_frame_once_while_another_thread_writes(path, ecg):
    writer = ecgcodec.Writer(path, fs=13, leads=2)

    def record():
        with writer:
            for packet in np.split(ecg[:13_000], 200):
                writer.append(packet)
                writer.flush(sync=False)

    thread = threading.Thread(target=record)
    with ecgcodec.open(path, follow=True) as follower:
        thread.start()
        windows = [window.digital for window in follower.updates(poll_seconds=0.001)]
    thread.join()
    assert_array_equal(np.concatenate(windows), ecg[:13_000])


def test_updates_give_up_on_a_file_that_has_stopped_growing(path, unfinished):
    unfinished([[1, 2, 3]])
    updates = ecgcodec.open(path, follow=True).updates(1, timeout=0)
    assert next(updates).digital.tolist() == [[2], [3]]
    with pytest.raises(IncompleteError, match="has not grown"):
        next(updates)


def test_a_follower_notices_that_its_file_was_replaced(path, unfinished):
    unfinished([[1, 2, 3]])
    follower = ecgcodec.open(path, follow=True)
    path.unlink()
    unfinished([[4, 5, 6], [7]])
    with pytest.raises(DamagedError, match="replaced"):
        follower.read()


def interrupt_next_write(monkeypatch, handler):
    """Run `handler` as a signal's would be: on this thread, in the middle of a flush."""
    write = os.write

    def interrupted(descriptor, data):
        monkeypatch.setattr(os, "write", write)
        count = write(descriptor, data)
        handler()
        return count

    monkeypatch.setattr(os, "write", interrupted)


def test_a_signal_handler_that_appends_or_flushes_is_refused(path, ecg, monkeypatch):
    def handler():
        for call in (lambda: writer.append(ecg[:5]), lambda: writer.mark_gap(3), writer.flush):
            with pytest.raises(InputError, match="signal handler"):
                call()

    with ecgcodec.Writer(path, fs=130, leads=2) as writer:
        writer.append(ecg[:100])
        interrupt_next_write(monkeypatch, handler)
        writer.flush()
    assert_array_equal(ecgcodec.read(path).digital, ecg[:100])


def test_a_signal_handler_may_close(path, ecg, monkeypatch):
    with ecgcodec.Writer(path, fs=130, leads=2) as writer:
        writer.append(ecg[:100])
        interrupt_next_write(monkeypatch, writer.close)
        with pytest.raises(InputError, match="closed"):
            writer.flush()
    assert_array_equal(ecgcodec.read(path).digital, ecg[:100])


def test_a_signal_handler_may_close_during_close(path, ecg, monkeypatch):
    with ecgcodec.Writer(path, fs=130, leads=2) as writer:
        writer.append(ecg[:100])
        interrupt_next_write(monkeypatch, writer.close)
    assert_array_equal(ecgcodec.read(path).digital, ecg[:100])


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_writer_that_is_dropped_keeps_its_packets(path, ecg):
    ecgcodec.Writer(path, fs=130, leads=2).append(ecg[:100])
    assert_array_equal(ecgcodec.read(path, follow=True).digital, ecg[:100])
