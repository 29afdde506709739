"""Small messages, and an agent with no solver, for tests of the wire and the checkpoints."""

import secrets
from dataclasses import fields, is_dataclass

import numpy as np

from protos.messages import Answer, Begin, Commit, Done, LinkLoads, Offer, Proposal, PublicModel, Step, UsualLoads
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.routes import RouteFlows, Routes


def indices(*values):
    return np.array(values, dtype=np.int32)


def triangle(slots=2):
    """Zone a reaches zone b directly, or through a third node."""
    ones = np.ones(3)
    network = Network(
        ("ab", "am", "mb"), indices(0, 0, 2), indices(1, 2, 1), 100 * ones, ones, 0.15 * ones, 4 * ones,
        ("a", "b", "m"), np.array([False, False, True]), ("a", "b"), indices(0, 1), np.full((3, 2), np.nan), False,
    )  # fmt: skip
    routes = Routes(np.array([0, 1, 3]), indices(0, 1, 2))
    usual = RouteFlows(indices(0), indices(1), np.array([0, 2]), routes, np.array([[5.0], [1.0]]))
    return PublicModel(network, Horizon(slots=1), np.ones((slots, 3)), usual, "priced")


def begin(model=None):
    return Begin(model or triangle(), 60.0, 1.5, 100.0, False)


def step(price, entries=6):
    return Step(np.full(entries, float(price)), 0.0, 0.0, 0.01, False)


def own_offer():
    return Offer("own", np.zeros(0, np.int64), 0)


class Tally:
    """Pays the sum of all prices so far, times its trips, so that a request handled twice or never shows."""

    def __init__(self, trips=1.0, remember=None):
        self.trips, self.remember, self.total, self.seen = trips, remember, 0.0, []

    def handle(self, request):
        self.seen.append(request)
        match request:
            case Begin():
                self.total = 0.0
                return UsualLoads(LinkLoads(indices(0), np.array([self.trips])), self.trips, 0.0, 0.0)
            case Step(link_prices=prices):
                self.total += self.trips * prices[0]
                return Proposal(LinkLoads(np.arange(len(prices), dtype=np.int32), prices), self.total, 0.0, 0.0, 0.0)
            case Offer():
                return Answer(True, 0, self.remember("secret", lambda: secrets.token_bytes(8)).hex())
            case Commit():
                return Done()


def assert_same(left, right):
    assert type(left) is type(right)
    if is_dataclass(left):
        for field in fields(left):
            assert_same(getattr(left, field.name), getattr(right, field.name))
    elif isinstance(left, tuple):
        for pair in zip(left, right, strict=True):
            assert_same(*pair)
    elif isinstance(left, np.ndarray):
        np.testing.assert_array_equal(left, right, strict=True)
    else:
        assert left == right
