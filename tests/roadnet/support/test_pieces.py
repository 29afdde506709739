"""Large tables are worked on in pieces, which must change no bit."""

from dataclasses import replace
from threading import get_ident

import numpy as np
import pytest

from roadnet.delay import BPR, Akcelik, Conical
from roadnet.horizon import Horizon
from roadnet.road_rules import RoadRules
from roadnet.slot_delay import SlotDelay
from roadnet.support import threads
from roadnet.timetable import Timetable
from tests.helpers.roads import random_network

SPAN = Horizon(slots=9)


@pytest.fixture(autouse=True, params=[1, 3])
def small_pieces(request, monkeypatch):
    monkeypatch.setattr(threads, "PIECE", 7)
    monkeypatch.setattr(threads, "cores", lambda: request.param)


def with_road_works(rng):
    """Preloads, and three links that lose lanes or speed for a while."""
    network = random_network(rng)
    starts, ends = SPAN.start_minute + np.array([[0.0, 7, 20], [15, 31, 25]])
    changes = np.array([[0.5, np.nan, 0.2], [np.nan, 11, 12], [np.nan] * 3])
    timetable = Timetable(np.array([0, 6, 15], np.int32), starts, ends, *changes, starts < 0, np.zeros(3, np.uint64))
    return replace(network, rules=replace(RoadRules.none(16), preload=rng.uniform(0, 50, 16), timetable=timetable))


@pytest.mark.parametrize("size", [0, 55, 56, 57, 100])
def test_every_entry_is_worked_on_once(size):
    numbers, seen = np.arange(size) * 1.0, []

    def work(part):
        seen.extend(numbers[part])
        return numbers[part] + 1, -numbers[part]

    assert np.array_equal(threads.in_pieces(work, size), [numbers + 1, -numbers])
    assert sorted(seen) == list(range(size))


def test_an_error_in_the_last_piece_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        threads.in_pieces(lambda part: [np.array([1 / (99 - number) for number in range(100)[part]])], 100)


@pytest.mark.parametrize("by_link", [False, True])
@pytest.mark.parametrize("delay", [BPR(), Conical(), Akcelik()], ids=lambda delay: type(delay).__name__)
def test_pieces_give_the_bits_of_the_whole_table(delay, by_link):
    rng = np.random.default_rng(1)
    times, volume = SlotDelay(with_road_works(rng), delay, SPAN, by_link), rng.uniform(-2, 30, 9 * 16)
    flow = np.maximum(volume, 0) * 12
    assert np.array_equal(times.minutes_at(volume), times.minutes(flow))
    assert np.array_equal(times.over_all(lambda part: times.evaluate(flow[part], part)), times.evaluate(flow))


def test_a_users_function_gets_the_whole_table_on_the_callers_thread():
    calls = []

    class Own(BPR):
        def minutes(self, network, links, flow):
            calls.append((get_ident(), len(links)))
            return flow

    SlotDelay(random_network(np.random.default_rng(1)), Own(), SPAN).minutes_at(np.ones((9, 16)))
    assert calls == [(get_ident(), 9 * 16)]
