"""Tiny synthetic cities, written as the files that a user would have."""

import json
import re
from dataclasses import dataclass, field

from fleetshift.demo.city import write_demo

SETTLED = '[model]\npayment = "settled-times"\n'


@dataclass
class City:
    links: list
    """(tail, head, capacity per hour, free minutes, alpha, power)"""
    demand: dict
    """{(origin, destination): trips per hour}"""
    fleets: dict = field(default_factory=dict)
    """{name: [(origin, destination, slot, max_detour or None), ...]}. A trip may go on with its first and last slot."""
    budget: float = 1000.0
    slots: int = 1
    slot_minutes: float = 60.0
    value_of_time: float = 60.0
    more: str = ""
    terms: str = ""
    """More lines for every fleet."""

    def clock(self, slot):
        return "{:02d}:{:02d}".format(*divmod(420 + int(slot * self.slot_minutes), 60))

    def write(self, folder):
        nodes = max(max(link[:2]) for link in self.links)
        (folder / "net").mkdir(parents=True, exist_ok=True)
        (folder / "net" / "tiny_net.tntp").write_text(
            f"<NUMBER OF ZONES> {nodes}\n<NUMBER OF NODES> {nodes}\n<FIRST THRU NODE> 1\n"
            f"<NUMBER OF LINKS> {len(self.links)}\n<END OF METADATA>\n"
            + "".join(f"{t} {h} {c} 1 {f} {a} {p} 0 0 1 ;\n" for t, h, c, f, a, p in self.links)
        )
        (folder / "net" / "tiny_trips.tntp").write_text(
            f"<NUMBER OF ZONES> {nodes}\n<TOTAL OD FLOW> {sum(self.demand.values())}\n<END OF METADATA>\n"
            + "".join(
                f"Origin {origin}\n" + "".join(f"{d} : {n};\n" for (o, d), n in self.demand.items() if o == origin)
                for origin in sorted({origin for origin, _ in self.demand})
            )
        )
        text = f'budget = {self.budget}\n[network]\npath = "net"\n'
        text += f"[horizon]\nslots = {self.slots}\nslot_minutes = {self.slot_minutes}\n{self.more}\n"
        for number, (name, trips) in enumerate(self.fleets.items()):
            ranged = any(len(trip) > 4 for trip in trips)
            rows = ["trip_id,origin,destination,departure,max_detour" + ",earliest,latest" * ranged]
            for trip, (origin, destination, slot, limit, *ends) in enumerate(trips):
                row = [f"t{number}-{trip}", origin, destination, self.clock(slot), limit or ""]
                rows.append(",".join(map(str, row + ([self.clock(end) for end in ends] or ["", ""] * ranged))))
            (folder / f"fleet{number}.csv").write_text("\n".join(rows) + "\n")
            text += f'[[fleet]]\nname = {json.dumps(name)}\ntrips = "fleet{number}.csv"\n'
            text += f"value_of_time = {self.value_of_time}\n{self.terms}\n"
        (folder / "scenario.toml").write_text(text)
        return folder / "scenario.toml"


def pigou(fleets, budget=1000.0, **settings):
    """Ten trips from 1 to 2. Link 1 takes 10 + v minutes and link 2 always 24, so all take link 1, for 20 minutes.

    Moving k trips costs 4k dollars and saves 6k − k² minutes: 5, 8, 9, 8 ...
    """
    return City([(1, 2, 10, 10, 1, 1), (1, 2, 10, 24, 0, 1)], {(1, 2): 10}, fleets, budget, **settings)


def braess(fleets, budget, **settings):
    """Six trips from 1 to 2, two on each of 1-3-2, 1-4-2 and 1-3-4-2. Each takes 92 minutes.

    Links 1-3 and 4-2 take 10v minutes, 3-2 and 1-4 take 50 + v, and 3-4 takes 10 + v.
    """
    links = [
        (1, 3, 1, 1e-8, 1e9, 1),
        (1, 4, 50, 50, 1, 1),
        (3, 2, 50, 50, 1, 1),
        (3, 4, 10, 10, 1, 1),
        (4, 2, 1, 1e-8, 1e9, 1),
    ]
    return City(links, {(1, 2): 6}, fleets, budget, **settings)


def bottleneck(fleets, budget=1000.0, more="", **settings):
    """One link that takes 10 + v minutes, with 12 trips in the first hour and 4 in the second.

    Shifting k trips from the first to the second saves 16k − 2k² minutes: 14, 24, 30, 32, 30 ...
    """
    more = f"[demand]\nprofile = [12, 4]\n{more}"
    return City([(1, 2, 10, 10, 1, 1)], {(1, 2): 8}, fleets, budget, slots=2, more=more, **settings)


def demo_by_the_papers_rule(folder):
    """The demo city, paid at baseline times and with no shifts."""
    scenario = write_demo(folder)
    scenario.write_text(re.sub(r"(?m)^(payment|max_shift_minutes|value_of_waiting) .*\n", "", scenario.read_text()))
    return scenario


def public_scenario(
    folder, data, network, *, slots=1, fleets=10, share=0.2, budget=10000, peaked=False, more="", demand=""
):
    """A sample of fleets on a public TNTP network."""
    unit = {"Eastern-Massachusetts": "hours", "Berlin-Center": "seconds"}.get(network, "minutes")
    profile = "profile = [6, 7, 9, 11, 12, 13, 13, 12, 11, 10, 9, 7]" if peaked else ""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "scenario.toml").write_text(
        f'budget = {budget}\n[network]\npath = {json.dumps(str(data / "tntp" / network))}\ntime_unit = "{unit}"\n'
        f"[demand]\n{profile}\n{demand}\n[horizon]\nslots = {slots}\nslot_minutes = {60 / slots}\n"
        f"[sample]\nfleets = {fleets}\nshare = {share}\nseed = 1\nmax_detour = 1.5\n{more}\n"
    )
    return folder / "scenario.toml"
