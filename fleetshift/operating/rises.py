"""Warning of a fleet whose trips or pay have jumped, as they would if it invented trips."""

from collections.abc import Iterator, Sequence

from coordinator.ledger.database import Ledger
from coordinator.ledger.rows import Draft
from fleetshift.operating.statements import money
from roadnet.tables.wording import Caution, quoted

RECENT_WINDOWS, DAYS = 6, 5
"""A fleet is held against its highest figure in the last windows, and at this time of day on the last days."""
RISE = 1.5
LEAST_TRIPS, LEAST_CENTS = 20, 1000
"""Smaller rises are noise."""


def sudden_rises(ledger: Ledger, draft: Draft, table_trips: float) -> Iterator[Caution]:
    """Trips may rise as the trip table's do, and pay as the budget does."""
    row, earlier = draft.row, ledger.earlier_offers(draft.row.starts, RECENT_WINDOWS, DAYS)
    for entry in draft.accepted:
        own, name = [offer for offer in earlier if offer["fleet"] == entry.fleet], quoted(entry.fleet)
        trips = [(offer["trips"], offer["table_trips"] or table_trips) for offer in own]
        if (usual := _exceeded(entry.trips, table_trips, trips, LEAST_TRIPS)) is not None:
            yield Caution(f"The trips of {name} have jumped to {entry.trips:,}, from at most {usual:,}. Ask it why.")
        pay = [(offer["offered_cents"], offer["budget_cents"]) for offer in own]
        if (usual := _exceeded(entry.offered_cents, row.budget_cents, pay, LEAST_CENTS)) is not None:
            yield Caution(f"The pay of {name} has jumped to {money(entry.offered_cents)}, from at most {money(usual)}.")
    # Masks hide each fleet's trips, and a newcomer would explain a rise in their sum.
    if all(entry.trips is None and any(offer["fleet"] == entry.fleet for offer in earlier) for entry in draft.accepted):
        trips = [(offer["all_trips"], offer["table_trips"] or table_trips) for offer in earlier]
        if (usual := _exceeded(row.trips, table_trips, trips, LEAST_TRIPS)) is not None:
            yield Caution(
                f"The fleets' trips have jumped to {row.trips:,}, from at most {usual:,}. The masks hide whose."
            )


def _exceeded(now: int | None, scale: float, earlier: Sequence[tuple[int | None, float]], least: int) -> int | None:
    """The highest earlier figure, if `now` is far above all of them, even where they grow with their scale."""
    known = [(figure, then) for figure, then in earlier if figure is not None and then > 0]
    if now is None or not known:
        return None
    expected = max(figure * max(1.0, scale / then) for figure, then in known)
    return max(figure for figure, _ in known) if now > RISE * expected and now - expected >= least else None
