"""Work in spare time gives way to other work, until it is wanted."""

from concurrent.futures import ThreadPoolExecutor, wait
from threading import Barrier, Event, get_ident

import pytest

from roadnet.support import threads
from roadnet.support.threads import in_spare_time, map_on_cores

PATIENCE_SECONDS = 30


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)


@pytest.mark.parametrize("ending", ["the other work ends", "it is wanted"])
def test_it_waits_while_all_cores_are_taken(ending):
    taken, over, wanted = Barrier(3, timeout=PATIENCE_SECONDS), Event(), Event()
    with ThreadPoolExecutor(2) as pool:
        pool.submit(map_on_cores, lambda item: (taken.wait(), over.wait(PATIENCE_SECONDS)), [1, 2])
        taken.wait()
        spare = pool.submit(in_spare_time, lambda: map_on_cores(abs, [-1, -2, -3]), wanted)
        assert not wait([spare], timeout=0.1).done
        (wanted if ending == "it is wanted" else over).set()
        assert spare.result(PATIENCE_SECONDS / 2) == [1, 2, 3]
        over.set()


def test_it_leaves_one_core_free_until_it_is_wanted():
    wanted, together = Event(), Barrier(2, timeout=PATIENCE_SECONDS)

    def work():
        alone = map_on_cores(lambda item: get_ident(), range(4))
        wanted.set()
        return set(alone), sorted(map_on_cores(lambda item: together.wait(), range(2)))

    assert in_spare_time(work, wanted) == ({get_ident()}, [0, 1])


def test_its_own_items_count_among_those_that_take_cores(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 4)
    monkeypatch.setattr(threads, "_working", {-1, -2, -3})
    assert min(in_spare_time(lambda: map_on_cores(lambda item: len(threads._working), range(9)), Event())) == 4


def test_an_item_within_an_item_does_not_wait_for_its_own_core(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 1)
    wanted = Event()

    def outer(item):
        return map_on_cores(abs, [item, item]), len(threads._working)

    with ThreadPoolExecutor(1) as pool:
        spare = pool.submit(in_spare_time, lambda: map_on_cores(outer, [-1, -2]), wanted)
        ended = wait([spare], PATIENCE_SECONDS).done
        wanted.set()
    assert ended
    assert spare.result() == [([1, 1], 1), ([2, 2], 1)]


def test_work_that_failed_holds_no_core():
    with pytest.raises(ZeroDivisionError):
        map_on_cores(lambda item: 1 / item, [0, 0, 0])
    assert not threads._working
