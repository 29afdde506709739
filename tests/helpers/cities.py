"""Tiny synthetic cities, written as the files that a user would have."""

import json
from dataclasses import dataclass, field


@dataclass
class City:
    links: list
    """(tail, head, capacity per hour, free minutes, alpha, power)"""
    demand: dict
    """{(origin, destination): trips per hour}"""
    fleets: dict = field(default_factory=dict)
    """{name: [(origin, destination, slot, max_detour or None), ...]}"""
    budget: float = 1000.0
    slots: int = 1
    slot_minutes: float = 60.0
    value_of_time: float = 60.0
    more: str = ""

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
            rows = ["trip_id,origin,destination,departure,max_detour"]
            for trip, (origin, destination, slot, limit) in enumerate(trips):
                minute = 420 + int(slot * self.slot_minutes)
                rows.append(
                    f"t{number}-{trip},{origin},{destination},{minute // 60:02d}:{minute % 60:02d},{limit or ''}"
                )
            (folder / f"fleet{number}.csv").write_text("\n".join(rows) + "\n")
            text += f'[[fleet]]\nname = {json.dumps(name)}\ntrips = "fleet{number}.csv"\n'
            text += f"value_of_time = {self.value_of_time}\n"
        (folder / "scenario.toml").write_text(text)
        return folder / "scenario.toml"


def pigou(fleets, budget=1000.0, **settings):
    """Ten trips from 1 to 2. Link 1 takes 10 + v minutes and link 2 always 24, so all take link 1, for 20 minutes.

    Moving k trips costs 4k dollars and saves 6k − k² minutes: 5, 8, 9, 8 ...
    """
    return City([(1, 2, 10, 10, 1, 1), (1, 2, 10, 24, 0, 1)], {(1, 2): 10}, fleets, budget, **settings)


def public_scenario(folder, data, network, *, slots=1, fleets=10, share=0.2, budget=10000, peaked=False, more=""):
    """A sample of fleets on a public TNTP network."""
    unit = {"Eastern-Massachusetts": "hours", "Berlin-Center": "seconds"}.get(network, "minutes")
    profile = "profile = [6, 7, 9, 11, 12, 13, 13, 12, 11, 10, 9, 7]" if peaked else ""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "scenario.toml").write_text(
        f'budget = {budget}\n[network]\npath = {json.dumps(str(data / "tntp" / network))}\ntime_unit = "{unit}"\n'
        f"[demand]\n{profile}\n[horizon]\nslots = {slots}\nslot_minutes = {60 / slots}\n"
        f"[sample]\nfleets = {fleets}\nshare = {share}\nseed = 1\nmax_detour = 1.5\n{more}\n"
    )
    return folder / "scenario.toml"
