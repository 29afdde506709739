"""Tiny synthetic GMNS cities with rules of the road, and every legal route in them by brute force."""

import random
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd


class Link(NamedTuple):
    tail: int
    head: int
    minutes: float
    capacity: float = 10.0
    alpha: float = 1.0
    """The time is `minutes` × (1 + α × flow ÷ capacity)."""
    uses: str = ""
    toll: float = 0.0
    road_type: str = "street"


class Trip(NamedTuple):
    origin: int
    destination: int
    slot: int = 0
    vehicle: str = "auto"
    pce: float = 1.0


@dataclass
class RuledCity:
    """Every node is a zone. Drivers and fleets value a minute at a dollar."""

    links: dict
    demand: dict
    """{(origin, destination): cars per hour}"""
    fleets: dict = field(default_factory=dict)
    turns: dict = field(default_factory=dict)
    """{(inbound, outbound): (seconds, uses)}"""
    closures: list = field(default_factory=list)
    """(link, first minute after 07:00, last, the uses that it admits then)"""
    no_detours: tuple = ()
    slots: int = 1
    slot_minutes: int = 60
    budget: float = 1000.0
    network: str = ""
    terms: str = ""
    more: str = ""

    @property
    def nodes(self):
        return sorted({end for link in self.links.values() for end in link[:2]})

    def write(self, folder):
        def table(name, heading, rows):
            lines = (",".join(map(str, row)) for row in rows)
            (folder / name).write_text("\n".join([heading, *lines]) + "\n")

        folder.mkdir(parents=True, exist_ok=True)
        (folder / "net").mkdir(exist_ok=True)
        table("net/config.csv", "long_length,speed,currency", [("km", "kph", "USD")])
        table(
            "net/node.csv", "node_id,zone_id,x_coord,y_coord", [(n, n, 900 * n, 700 * (n * n % 5)) for n in self.nodes]
        )
        table(
            "net/link.csv",
            "link_id,from_node_id,to_node_id,vdf_fftt,vdf_cap,vdf_alpha,allowed_uses,toll,facility_type,vdf_beta,length",
            [(name, *link, 1, link.minutes) for name, link in self.links.items()],
        )
        table("net/demand.csv", "o_zone_id,d_zone_id,volume", [(*pair, cars) for pair, cars in self.demand.items()])
        if self.turns:
            rows = [(k, self.links[turn[0]].head, *turn, *rule) for k, (turn, rule) in enumerate(self.turns.items())]
            table("net/movement.csv", "mvmt_id,node_id,ib_link_id,ob_link_id,penalty,allowed_uses", rows)
        if self.closures:
            rows = [(link, f"11111111_{clock(a, '')}_{clock(b, '')}", uses) for link, a, b, uses in self.closures]
            table("net/link_tod.csv", "link_id,time_day,allowed_uses", rows)
        text = f'budget = {self.budget}\n[network]\npath = "net"\nthrough_zones = true\nvalue_of_time = 60\n'
        text += f'vehicles = ["truck", "bus"]\nno_detours = {list(self.no_detours)}\n{self.network}\n'
        text += f"[horizon]\nslots = {self.slots}\nslot_minutes = {self.slot_minutes}\n{self.more}\n"
        for name, trips in self.fleets.items():
            rows = [(k, *trip[:2], clock(trip.slot * self.slot_minutes), *trip[3:]) for k, trip in enumerate(trips)]
            table(f"{name}.csv", "trip_id,origin,destination,departure,vehicle,pce", rows)
            text += f'[[fleet]]\nname = "{name}"\ntrips = "{name}.csv"\nvalue_of_time = 60\n{self.terms}\n'
        (folder / "scenario.toml").write_text(text)
        return folder / "scenario.toml"

    def turn_minutes(self, inbound, outbound, vehicle):
        """None for a turn that is not allowed."""
        if not any(self.links[first].head == self.links[inbound].head for first, _ in self.turns):
            return 0.0
        seconds, uses = self.turns.get((inbound, outbound), (0, "nobody"))
        return seconds / 60 if admits(uses, vehicle) else None

    def is_open(self, link, slot, vehicle):
        start, end, covered = slot * self.slot_minutes, (slot + 1) * self.slot_minutes, 0
        for name, first, last, uses in self.closures:
            if name == link and first < end and last > start:
                covered += min(last, end) - max(first, start)
                if not admits(uses, vehicle):
                    return False
        return covered == self.slot_minutes or admits(self.links[link].uses, vehicle)

    def drive(self, route, slot, vehicle, minutes):
        """A route's time and its loads by link and slot, or None if it breaks a rule. `minutes(link, slot)`."""
        clock, loads = 0.0, []
        for before, link in zip([None, *route], route, strict=False):
            if (turn := self.turn_minutes(before, link, vehicle) if before else 0.0) is None:
                return None
            clock += turn
            whole, later = divmod(slot + clock / self.slot_minutes, 1) if self.slots > 1 else (0, 0.0)
            parts = [(link, int(whole) + k, share) for k, share in enumerate((1 - later, later)) if share > 1e-9]
            if not all(self.is_open(link, at, vehicle) for _, at, _ in parts):
                return None
            clock += sum(share * minutes(link, at) for _, at, share in parts)
            loads += parts
        return clock, loads

    def routes(self, origin, destination, start=()):
        """All that use no link twice, legal or not. They may pass a junction twice."""
        here = self.links[start[-1]].head if start else origin
        if here == destination:
            yield start
            return
        for name, link in self.links.items():
            if link.tail == here and name not in start:
                yield from self.routes(origin, destination, (*start, name))

    def legal_minutes(self, trip, minutes):
        """{route: its time}"""
        driven = {route: self.drive(route, trip.slot, trip.vehicle, minutes) for route in self.routes(*trip[:2])}
        return {route: result[0] for route, result in driven.items() if result is not None}

    def toll(self, route):
        return sum(self.links[link].toll for link in route)


def clock(minute, colon=":"):
    return f"{7 + minute // 60:02d}{colon}{minute % 60:02d}"


def admits(uses, vehicle):
    return not uses or vehicle in uses.split(";")


def link_minutes(links: pd.DataFrame, state="baseline"):
    """From the rows of links.csv. The last slot stands for all later ones."""
    table, last = links.set_index(["link_id", "slot"])[f"{state}_minutes"].to_dict(), links["slot"].max()
    return lambda link, slot: table[link, min(slot, last)]


def random_city(seed, slots=1, tolls=False, fleets=2, trips=2):
    """Only pairs that cars can always serve have demand, and only trips that can be served are booked."""
    draw, nodes = random.Random(seed), [1, 2, 3, 4]
    ends = [*zip(nodes, [*nodes[1:], 1], strict=True), *(draw.sample(nodes, 2) for _ in range(6))]
    uses = ["", "", "", "", "", "auto", "auto;truck", "truck"]
    links = {
        f"L{k}": Link(
            *pair, draw.randint(3, 9), draw.choice([6, 12, 30]), 1, draw.choice(uses), tolls * draw.choice([0, 0, 2])
        )
        for k, pair in enumerate(ends)
    }
    ruled = draw.sample(nodes, draw.randint(1, 3))
    turns = {
        (first, second): (draw.choice([0, 0, 60]), draw.choice(uses))
        for first, a in links.items()
        for second, b in links.items()
        if a.head == b.tail and a.head in ruled and draw.random() < 0.65
    }
    times = [(0, 60), (-60, 240)] if slots == 1 else [(10, 240), (25, 240), (-60, 15), (10, 30)]
    closures = [(link, *draw.choice(times), draw.choice(["bus", "truck"])) for link in draw.sample(sorted(links), 2)]
    city = RuledCity(links, {}, {}, turns, closures, tuple(draw.sample(sorted(links), seed % 3)), slots)
    city.slot_minutes = 60 if slots == 1 else 10
    always = RuledCity(links | {link: links[link]._replace(uses="nobody") for link, *_ in closures}, {}, {}, turns)

    def served(trip):
        return always.legal_minutes(trip, lambda link, slot: 1.0)

    pairs = [(a, b) for a in nodes for b in nodes if a != b and served(Trip(a, b))]
    pairs = sorted(pairs, key=lambda pair: -len(served(Trip(*pair))))[:3]
    city.demand = {pair: draw.randint(12, 20) for pair in pairs}
    for name in "abc"[:fleets]:
        booked = [
            Trip(*draw.choice(pairs), draw.randrange(slots), *draw.choice([("auto", 1), ("auto", 1), ("truck", 2)]))
            for _ in range(trips if pairs else 0)
        ]
        city.fleets[name] = list(filter(served, booked))
    return city
