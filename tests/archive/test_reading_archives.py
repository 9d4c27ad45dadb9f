import multiprocessing
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import wfdb

import ecgcodec
from ecgcodec.errors import EcgCodecError
from sources import SAMPLES, waves


@pytest.fixture
def archive(tree, convert):
    shutil.copy(tree / "p0/sleep.edf", tree / "p1/r1.edf")
    convert()
    with ecgcodec.Archive("a.ecga") as opened:
        yield opened


def test_records_are_found_by_path_or_position_in_sorted_order(archive):
    assert archive.names == sorted(archive.names) and len(archive.names) == len(archive) == 8
    for key in (1, -7, np.int64(1), "p0/r2", "p0/r2.hea"):
        np.testing.assert_array_equal(archive[key].digital, waves(900, seed=2))
    assert "p0/r2" in archive and "p0/r" not in archive and len(list(archive)) == 8
    assert [annotation.label for annotation in archive[1].annotations] == ["N", "V"]


@pytest.mark.parametrize(
    ("key", "kind"),
    [(8, IndexError), ("p0", KeyError), ("list.csv", KeyError), ("p1/r1", KeyError)],
)
def test_an_unknown_or_ambiguous_record_is_our_error_and_pythons(archive, key, kind):
    with pytest.raises(kind) as caught:
        archive[key]
    assert isinstance(caught.value, EcgCodecError)


def test_read_gives_a_writable_array_in_the_order_asked(archive):
    array = archive.read(0, leads=["v1", "II"], start=0.5, stop=2, dtype="float32")
    np.testing.assert_array_equal(
        array, (waves(900)[180:720, ::-1] / 200).astype("f4"), strict=True
    )
    assert array.flags.writeable
    np.testing.assert_array_equal(archive.read(0, dtype="int16"), waves(900), strict=True)
    with pytest.raises(EcgCodecError, match="do not fit"):
        archive.read(0, dtype="int8")


def test_rdsamp_and_open_stand_in_for_the_source(archive, tree):
    ours, theirs = archive.rdsamp("p1/r3"), wfdb.rdsamp(str(tree / "p1/r3"))
    np.testing.assert_array_equal(ours[0], theirs[0])
    assert ours[1] == theirs[1] | {"comments": ["Jane Roe, 54"]}  # wfdb 7 keeps a space.
    for name in ("list.csv", "p0/r0.dat", "nothing"):
        with archive.open(name) as file:
            assert file.read() == (tree / name).read_bytes()


def _check(archive):
    assert np.array_equal(archive.read("p0/r4", dtype="int16"), waves(900, seed=4))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_archive_is_safe_in_threads_and_in_forked_and_spawned_workers(archive):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(_check, [archive] * 40))
    forked = multiprocessing.get_context("fork").Process(target=_check, args=(archive,))
    forked.start()
    forked.join(120)
    assert forked.exitcode == 0
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply(archive.read, (0,)), waves(900) / 200)


def test_mixed_units_get_one_warning_until_a_unit_is_given(tree, convert):
    SAMPLES["muse"](tree).rename(tree / "muse.xml")
    convert()
    with ecgcodec.Archive("a.ecga") as archive, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        in_millivolts = [archive.read(key, unit="mV") for key in ("muse", "p0/r0")]
        assert not caught
        plain = [archive.read(key) for key in ("muse", "p0/r0", "muse")]
    assert len(caught) == 1 and "unit=" in str(caught[0].message)
    np.testing.assert_allclose(in_millivolts[0] * 1000, plain[0])
    np.testing.assert_array_equal(in_millivolts[1], plain[1])
