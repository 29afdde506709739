"""A three-link model and agents with scripted replies, for tests of the layers around an agent."""

import numpy as np
from scipy import stats

from protos import messages as m
from roadnet.demand import Cells
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.routes import RouteFlows, Routes


def indices(*values):
    return np.array(values, np.int32)


def begin(slots=2, start_minute=420.0, value_of_time=60.0):
    """Links "ab", "bc" and "ac" join the zones A, B and C."""
    ones, names = np.ones(3), ("A", "B", "C")
    network = Network(
        ("ab", "bc", "ac"), indices(0, 1, 0), indices(1, 2, 2), ones, ones, ones, ones,
        names, np.ones(3, bool), names, indices(0, 1, 2), np.zeros((3, 2)), False,
    )  # fmt: skip
    usual = RouteFlows(indices(), indices(), np.zeros(1, np.int64), Routes.join([]), np.zeros((0, slots)))
    model = m.PublicModel(network, Horizon(start_minute, 5.0, slots), np.ones((slots, 3)), usual, "priced")
    return m.Begin(model, value_of_time, 1.5, 100.0, False)


def step(price=1.0):
    return m.Step(np.full(6, price), 0.0, 0.0, 0.01, False)


def is_uniform(words):
    """Chi-squared tests of all bytes, and of each of the 64 bits. A uniform source fails once in 10⁹."""
    octets = words.view(np.uint8)
    ones = np.unpackbits(octets).reshape(-1, 64).sum(axis=0).astype(float)
    bits = stats.chi2.sf(((2 * ones - len(words)) ** 2 / len(words)).sum(), 64)
    return min(bits, stats.chisquare(np.bincount(octets, minlength=256)).pvalue) > 5e-10


class Scripted:
    """Has one trip A to B, four A to C and one B to C. `size` scales the numbers in its summands."""

    def __init__(self, size=1.0):
        self.size = size
        self.requests = []

    def handle(self, request):
        self.requests.append(request)
        loads = m.LinkLoads(indices(0, 4), self.size * np.array([1.5, -0.25]))
        match request:
            case m.Begin():
                return m.UsualLoads(m.LinkLoads(loads.entries, np.abs(loads.vehicles)), 6 * self.size, 0.0, 0.0)
            case m.Step():
                return m.Proposal(loads, self.size, 2.0**-30, -(2.0**49) * self.size, 0.0)
            case m.NameRoutes():
                return m.RouteCounts(
                    Cells(indices(0, 0, 1), indices(1, 2, 2), indices(0, 0, 1)), np.array([1, 4, 1]), np.array([1]),
                    np.array([0, 2]), Routes(np.array([0, 1, 3]), indices(2, 0, 1)), np.array([4, 0]),
                    np.array([2.5, 1.5]),
                )  # fmt: skip
            case m.Offer():
                return m.Answer(True, 1234, "")
            case m.Assess():
                return m.Outcome(self.size, 2.0, 3.0, 4.0, self.size * np.arange(9.0))
        return m.Done()


class Wire:
    """Fleets in this process. Keeps every round's replies, after `change(name, reply)` has had its way."""

    def __init__(self, agents, change=lambda name, reply: reply):
        self.agents, self.change, self.rounds = agents, change, []

    def ask(self, requests):
        self.rounds.append({name: self.change(name, self.agents[name].handle(r)) for name, r in requests.items()})
        return self.rounds[-1]


class Memory(dict):
    """A `remember` that outlives the agent."""

    def __call__(self, name, make):
        if name not in self:
            self[name] = make()
        return self[name]
