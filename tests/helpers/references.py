"""Independent answers for tiny cities, over every loop-free route: by CVXPY, and by brute force.

Only the baseline comes from the product: its links table, and each trip's usual route.
"""

import itertools
import random

import numpy as np

import fleetshift
from tests.helpers.cities import City


def random_city(seed, *, trips=5, slots=1, budget=None):
    """Five nodes in a row, with random shortcuts and parallel links."""
    rng = random.Random(seed)
    ends = [(n, n + 1) for n in range(1, 5)] + [tuple(sorted(rng.sample(range(1, 6), 2))) for _ in range(5)]
    links = [
        (
            tail,
            head,
            rng.randint(3, 9) * slots,
            rng.randint(2, 6) * (head - tail),
            rng.choice([0, 0.15, 1]),
            rng.choice([1, 2, 4]),
        )
        for tail, head in ends
    ]
    pairs = [(1, 5), (1, 4), (2, 5), (4, 5)]
    fleets = {"a": [], "b": [], "c": []}
    for _ in range(trips):
        trip = (*rng.choice(pairs), rng.randrange(slots), rng.choice([None, 1, 1.1, 1.3, 3]))
        fleets[rng.choice("abc")].append(trip)
    demand = {pair: rng.randint(2, 5) * slots for pair in pairs}
    return City(links, demand, fleets, rng.choice([0, 2, 10, 1000]) if budget is None else budget, slots, 60 / slots)


def all_routes(city, origin, destination, seen=()):
    if origin == destination:
        return [()]
    return [
        (number, *rest)
        for number, (tail, head, *_) in enumerate(city.links)
        if tail == origin and head not in seen
        for rest in all_routes(city, head, destination, (*seen, origin))
    ]


def parse_route(text):
    return tuple(int(link) - 1 for link in text.split("|"))


class StaticModel:
    """The planning problem of a static city, written trip by trip."""

    def __init__(self, city, scenario, result, known=None):
        """`known` holds, for each fleet, the only routes to consider."""
        self.city, self.baseline = city, result.links["baseline_volume"].to_numpy()
        self.capacity, self.free, self.alpha, self.power = np.array([link[2:] for link in city.links], float).T
        minutes = fleetshift.baseline(scenario).links["baseline_minutes"].to_numpy()
        self.options, self.background = [], self.baseline.copy()
        for name, trips in city.fleets.items():
            for (origin, destination, _, limit), usual in zip(
                trips, result.assignments(name)["usual_links"], strict=True
            ):
                self.background -= self.loads(parse_route(usual))
                routes = all_routes(city, origin, destination)
                times = [minutes[list(route)].sum() for route in routes]
                extras = [0 if t - min(times) < 1e-4 else t - min(times) for t in times]
                self.options.append(
                    [
                        (self.loads(route), extra * city.value_of_time / 60)
                        for route, extra in zip(routes, extras, strict=True)
                        if known is None or route in known[name]
                        if extra <= ((limit or 1.5) - 1) * min(times) and extra * city.value_of_time / 60 <= city.budget
                    ]
                )

    def loads(self, route):
        return np.bincount(route, minlength=len(self.city.links)).astype(float)

    def total(self, volume):
        return (volume * self.free * (1 + self.alpha * (np.maximum(volume, 0) / self.capacity) ** self.power)).sum()

    def brute_force_saving(self):
        best = min(
            self.total(self.background + sum(loads for loads, _ in plan))
            for plan in itertools.product(*self.options)
            if sum(dollars for _, dollars in plan) <= self.city.budget
        )
        return self.total(self.baseline) - best

    def relaxed_saving(self):
        import cvxpy as cp

        shares = [cp.Variable(len(options), nonneg=True) for options in self.options]
        pairs = list(zip(shares, self.options, strict=True))
        volume = self.background + sum(np.array([loads for loads, _ in options]).T @ x for x, options in pairs)
        paid = sum(np.array([dollars for _, dollars in options]) @ x for x, options in pairs)
        total = self.free @ volume + sum(
            self.free[k] * self.alpha[k] * self.capacity[k] * cp.power(volume[k] / self.capacity[k], self.power[k] + 1)
            for k in range(len(self.free))
        )
        problem = cp.Problem(cp.Minimize(total), [paid <= self.city.budget, *(cp.sum(x) == 1 for x in shares)])
        return self.total(self.baseline) - problem.solve(solver=cp.CLARABEL)
