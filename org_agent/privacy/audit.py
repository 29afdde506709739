"""Summing up disclosure logs in plain words."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from org_agent.privacy.disclosure import LOG_FILE, Entry, read_log
from roadnet.errors import InputError
from roadnet.tables.wording import counted, printable

MOST_FLEETS_IN_FULL = 5

_MEANINGS = {
    "UsualLoads": "the number of trips, and the vehicles on each link in each slot on usual routes",
    "RoutesFound": "how many routes were added, and two totals of cost",
    "Proposal": "the change in vehicles on each link in each slot, the payment so far, and three totals",
    "RouteCounts": "trips in every origin-destination-slot cell and, where trips may move, on each route",
    "ShiftedCounts": "as RouteCounts, with the slot in which each route would leave",
    "TripTotals": "trips between each pair of zones over the window, and trips that ask to leave in each slot",
    "Quoted": "the payment at settled times, trips past their limit, and the link loads of the trips that lose time",
    "Rounded": "the change in vehicles on each link in each slot, and the payment",
    "Accounted": "totals of losses, gains and shifts, departures by slot, and link loads of shifts and of unpaid moves",
    "Answer": "whether the offer was accepted, and the payment",
    "Outcome": "totals of rerouted trips, extra minutes and realised cost, and trips by length of detour",
    "Claim": "whether the driven routes had been read, and the payment for them",
    "Observed": "the change in vehicles on each link in each slot as driven, and totals of trips and extra minutes",
    "Masked": "numbers under masks, which mean something only in the sum over all fleets",
    "PublicKey": "the fleet's name and a public key for the masks",
    "PaperCounts": "fractional trips on each route of the cells that have a choice, and two totals",
    "Hello": "the fleet's name, the protocol's versions, and random ids of the process and the run",
    "Error": "the kind of a failure, without its text",
    "Noted": "an acknowledgement, with no content",
    "Done": "an acknowledgement, with no content",
}
_WITH_LINK_LOADS = ("UsualLoads", "Proposal", "Quoted", "Rounded", "Accounted", "Observed")


@dataclass
class Disclosures:
    """All that one fleet's logs hold."""

    fleet: str
    messages: Counter[str] = field(default_factory=Counter)
    """By kind."""
    size: int = 0
    """Bytes of content."""
    cells: dict[tuple[object, ...], int] = field(default_factory=dict)
    """Trips in each cell that was named, by run, window, origin, destination and slot."""
    routes: set[tuple[object, ...]] = field(default_factory=set)
    windows: set[tuple[str, float]] = field(default_factory=set)
    latest_window: tuple[str, float] | None = None
    starts: int = 0
    """How often a plan began. It begins again when a fleet drops out."""
    values_of_time: set[float] = field(default_factory=set)
    payments_cents: list[int] = field(default_factory=list)
    """In answers to offers. A plan that starts over makes a new offer."""
    claims_cents: list[int] = field(default_factory=list)
    mask_groups: list[list[str]] = field(default_factory=list)
    times: list[str] = field(default_factory=list)

    @property
    def single_trip_cells(self) -> int:
        """Cells in which the coordinator could see exactly one trip. One that was named twice counts once."""
        return sum(trips == 1 for trips in self.cells.values())

    def add(self, entries: Iterator[Entry]) -> None:
        window_of_run: dict[str, float] = {}
        for entry in entries:
            kind, content, run = entry["kind"], entry["content"], entry.get("run", "")
            self.messages[kind] += 1
            self.size += entry["bytes"]
            if "time" in entry:
                self.times.append(entry["time"])
            if "window" in entry:
                window_of_run[run] = entry["window"]["start_minute"]
                self.latest_window = (run, window_of_run[run])
                self.windows.add(self.latest_window)
                self.starts += 1
                self.values_of_time.add(float(entry["terms"]["value_of_time"]))
            if "masked_among" in entry:
                self.mask_groups.append(entry["masked_among"])
            if kind == "Answer":
                self.payments_cents.append(content["payment_cents"])
            if kind == "Claim" and content["ready"]:
                self.claims_cents.append(content["payment_cents"])
            if kind in ("RouteCounts", "ShiftedCounts"):
                self._add_counts(content["cells"], content["routes"], (run, window_of_run[run]))

    def _add_counts(self, cells: Entry, routes: Entry, window: tuple[str, float]) -> None:
        keys = [(window, *cell) for cell in zip(cells["origin"], cells["destination"], cells["slot"], strict=True)]
        for key, trips in zip(keys, cells["trips"], strict=True):
            if self.cells.get(key) != 1:
                self.cells[key] = trips
        self.routes.update((keys[cell], links) for cell, links in zip(routes["cell"], routes["links"], strict=True))


def audit(folder: Path) -> list[Disclosures]:
    """Read every log in or under `folder`, and gather them by fleet."""
    paths = [folder] if folder.is_file() else sorted(folder.rglob(LOG_FILE))
    if not paths:
        raise InputError(f"{folder}: holds no {LOG_FILE}. Give the --out folder of an agent or of a plan.")
    fleets: dict[str, Disclosures] = {}
    for path in paths:
        entries = read_log(path)
        name = next(entries)["fleet"]
        try:
            fleets.setdefault(name, Disclosures(name)).add(entries)
        except (KeyError, IndexError, TypeError, ValueError):
            raise InputError(f"{path}: an entry is damaged, so the log cannot be summed up.") from None
    return [fleets[name] for name in sorted(fleets)]


def describe(fleets: Sequence[Disclosures]) -> str:
    """Other fleets' names come from the coordinator, so no line may steer the terminal."""
    if len(fleets) <= MOST_FLEETS_IN_FULL:
        parts = ["\n".join(map(printable, _in_full(fleet))) for fleet in fleets]
    else:
        parts = ["\n".join(printable(_in_brief(fleet)) for fleet in fleets), "Audit a fleet's own folder to see more."]
    if len(fleets) > 1:
        singles = sum(fleet.single_trip_cells for fleet in fleets)
        parts.append(f"Over all {len(fleets):,} fleets, the coordinator could see {_single_cells(singles)}.")
    return "\n\n".join(parts)


def _in_brief(fleet: Disclosures) -> str:
    return f"{fleet.fleet}: {_traffic(fleet)}; {_single_cells(fleet.single_trip_cells)}"


def _in_full(fleet: Disclosures) -> Iterator[str]:
    yield f"{fleet.fleet} sent {_traffic(fleet)} in {counted(len(fleet.windows), 'window')}."
    if fleet.times:
        yield f"  The first left at {min(fleet.times)}, the last at {max(fleet.times)}."
    for kind, messages in fleet.messages.items():
        yield f"  {messages:>6,} × {kind}: {_MEANINGS.get(kind, 'see its content in the log')}"
    yield ""
    yield f"  The coordinator could see {_single_cells(fleet.single_trip_cells)}."
    if len(fleet.windows) > 1 and fleet.single_trip_cells:
        latest = sum(trips == 1 and key[0] == fleet.latest_window for key, trips in fleet.cells.items())
        yield f"  That is over all windows and runs in the log. In the latest one it could see {latest:,}."
    if fleet.cells:
        cells, trips = counted(len(fleet.cells), "cell"), counted(sum(fleet.cells.values()), "trip")
        yield f"  It was told of {cells} with {trips}, and of {counted(len(fleet.routes), 'route')}."
    if open_loads := sum(fleet.messages[kind] for kind in _WITH_LINK_LOADS):
        yield (
            f"  It saw this fleet's own link loads in {counted(open_loads, 'message')}. "
            "Where these are sparse, they too can show single trips."
        )
    if fleet.mask_groups:
        smallest = min(map(len, fleet.mask_groups))
        yield f"  Masked messages were hidden in sums over at least {smallest} fleets."
        if len(groups := set(map(tuple, fleet.mask_groups))) > 1:
            missing = sorted(set().union(*groups).difference(set(fleet.mask_groups[0]).intersection(*groups)))
            yield (
                f"  Some sums were with and some without {', '.join(missing)}. "
                "In one window, their difference shows those fleets' part."
            )
    if fleet.starts > len(fleet.windows):
        yield f"  Planning started over {counted(fleet.starts - len(fleet.windows), 'time')}."
    if fleet.values_of_time:
        values = ", ".join(f"${value:,.2f}" for value in sorted(fleet.values_of_time))
        yield f"  The coordinator stated a value of time of {values} an hour."
    for what, amounts in (
        ("answers to offers", fleet.payments_cents),
        ("claims for driven routes", fleet.claims_cents),
    ):
        if amounts:
            payments = ", ".join(f"${cents / 100:,.2f}" for cents in amounts[:10])
            more = f", and {len(amounts) - 10:,} more" if len(amounts) > 10 else ""
            yield f"  Payments that the coordinator saw in {what}: {payments}{more}."
    yield "  No kind of message has a place for a trip's id, its exact time, its detour limit or its flexibility."


def _single_cells(cells: int) -> str:
    return f"{counted(cells, 'origin-destination-slot cell')} with a single trip"


def _traffic(fleet: Disclosures) -> str:
    return f"{counted(fleet.messages.total(), 'message')} ({fleet.size:,} bytes of content)"
