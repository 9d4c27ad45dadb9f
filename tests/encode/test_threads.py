import subprocess
import sys
import threading
import time

import pytest

from ecgcodec.parallel.threads import ordered_map


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_each_item_is_worked_once_and_results_keep_their_order(threads):
    worked = []

    def work(item):
        time.sleep(item % 3 / 2000)
        worked.append((item, threading.get_ident()))
        return -item

    assert list(ordered_map(work, range(60), threads)) == [-item for item in range(60)]
    assert sorted(item for item, _ in worked) == list(range(60))
    assert len({thread for _, thread in worked}) <= threads


def test_an_error_waits_for_the_results_before_it():
    failed = threading.Event()

    def work(item):
        if item == 1:
            failed.set()
            raise ValueError("second")
        assert failed.wait(60)
        return item

    results = ordered_map(work, range(2), 2)
    assert next(results) == 0
    with pytest.raises(ValueError, match="second"):
        next(results)


def test_items_are_taken_no_faster_than_results():
    items = iter(range(1000))
    results = ordered_map(abs, items, 2)
    assert next(results) == 0
    results.close()
    assert next(items) <= 5


def test_a_program_ends_though_it_left_results_untaken():
    code = (
        "from ecgcodec.parallel.threads import ordered_map; "
        "results = ordered_map(abs, range(99), 3); print(next(results))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], timeout=120).split() == [b"0"]
