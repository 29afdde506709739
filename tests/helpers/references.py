"""Independent answers for tiny cities, over every loop-free route: by CVXPY, and by brute force.

Only the baseline comes from the product: its links table, and each trip's usual route.
"""

import itertools
import random

import numpy as np

import fleetshift
from fleetshift.planning.base_case import prepare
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


def flexible_city(seed, *, trips=4, budget=None, more=""):
    """Four short slots with a peak, and trips whose ranges of slots overlap in any way."""
    rng, city = random.Random(-seed), random_city(seed, trips=trips, slots=4, budget=budget)
    for own in city.fleets.values():
        own[:] = [(*t, rng.randint(-1, t[2]), rng.randint(t[2], 4)) if rng.random() < 0.8 else t for t in own]
    city.more = f"[demand]\nprofile = {rng.sample([0.7, 0.9, 1.1, 1.3], 4)}\n{more}"
    city.value_of_waiting = rng.choice([0, 2, 12])
    city.terms = f"value_of_waiting = {city.value_of_waiting}"
    return city


def roomy(city):
    """The same with four times the roads and the traffic, so that its trip table holds a dozen fleet trips."""
    city.links = [(tail, head, 4 * capacity, *rest) for tail, head, capacity, *rest in city.links]
    city.demand = {pair: 4 * trips for pair, trips in city.demand.items()}
    return city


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
        total, weights = self.free @ volume, self.free * self.alpha * self.capacity
        for power in np.unique(self.power):
            links = np.flatnonzero(self.power == power)
            total += weights[links] @ cp.power(volume[links] / self.capacity[links], power + 1)
        problem = cp.Problem(cp.Minimize(total), [paid <= self.city.budget, *(cp.sum(x) == 1 for x in shares)])
        return self.total(self.baseline) - problem.solve(solver=cp.CLARABEL)


class ShiftModel(StaticModel):
    """The same with slots and shifts. A link in a slot stands where a link did."""

    def __init__(self, city, scenario, result, known=None):
        """`known` holds, for each fleet, the only routes and slots to consider."""
        base_case = prepare(fleetshift.load_scenario(scenario))
        usual = base_case.baseline.usual
        self.in_use = {(tuple(usual.routes[route]), slot) for route, slot in np.argwhere(usual.flows > 0)}
        self.city, self.minutes = city, base_case.baseline.minutes
        self.baseline = base_case.baseline.volume.ravel().copy()
        self.baseline[: len(result.links)] = result.links["baseline_volume"]
        columns = np.array([link[2:] for link in city.links] * len(self.minutes), float).T
        self.capacity, self.free, self.alpha, self.power = columns[0] * city.slot_minutes / 60, *columns[1:]
        self.options, self.background = [], self.baseline.copy()
        for name, trips in city.fleets.items():
            for trip, usual in zip(trips, result.assignments(name)["usual_links"], strict=True):
                self.background -= self.drive(parse_route(usual), trip[2])[0]
                self.options.append(list(self.choices(known and known[name], *trip)))

    def choices(self, known, origin, destination, asked, limit, first=None, last=None):
        city = self.city
        for slot in [asked] if first is None else range(max(first, 0), min(last + 1, city.slots)):
            drives = {(route, slot): self.drive(route, slot) for route in all_routes(city, origin, destination)}
            fastest = min(minutes for _, minutes in drives.values())
            for choice, (loads, minutes) in drives.items():
                if known and choice not in known:
                    continue
                extra = 0 if minutes < fastest * (1 + 1e-5) or choice in self.in_use else minutes - fastest
                dollars = (
                    city.value_of_time * extra + city.value_of_waiting * abs(slot - asked) * city.slot_minutes
                ) / 60
                if loads is not None and extra <= ((limit or 1.5) - 1) * fastest and dollars <= city.budget:
                    yield loads, dollars

    def drive(self, route, slot):
        """The loads, or None past the last slot, and the minutes."""
        loads, clock, last = np.zeros(self.minutes.shape), 0.0, len(self.minutes) - 1
        for link in route:
            now, later = divmod(slot + clock / self.city.slot_minutes, 1)
            if now + later > last:
                return None, np.inf
            rows, shares = [int(now), min(int(now) + 1, last)], np.array([1 - later, later])
            np.add.at(loads[:, link], rows, shares)
            clock += shares @ self.minutes[rows, link]
        return loads.ravel(), clock
