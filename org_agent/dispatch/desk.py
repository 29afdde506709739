"""Answering trips under one window's plan."""

import math
import os
from functools import cached_property
from pathlib import Path

import numpy as np

from org_agent.dispatch.answers import MICRO, Answer, Answers, Basis, stored
from org_agent.dispatch.bookings import BadField, Booking
from org_agent.dispatch.fleet_plan import FleetPlan
from org_agent.dispatch.options import OptionFinder
from org_agent.dispatch.purse import CENT, MOST_DOLLARS, Purse, covers
from org_agent.dispatch.steering import Steering
from roadnet.tables.table import read_table

CLAIMED_FILE = "observed.csv"
"""The agent writes it as it claims the window's pay."""


class Desk:
    """Its state is the plan and the record of answers, so a second process or a restart goes on from the same."""

    def __init__(self, folder: Path, plan: FleetPlan, sync: bool = False) -> None:
        self.folder, self.plan, self.purse = folder, plan, Purse(plan)
        self._finder, self.answers = OptionFinder(plan), Answers(folder, plan.name, sync)
        self._steering, self._claimed = Steering(plan), os.fspath(folder / CLAIMED_FILE)
        self.catch_up()

    def answer(self, booking: Booking) -> Answer:
        with self.answers.turn():
            answer = self.answers.latest(booking.trip_id)
            if answer is None or answer.sign < 0:
                self.catch_up()
                self.answers.add(answer := self.decide(booking))
        return answer

    def cancel(self, trip_id: str) -> bool:
        """Whether the trip had an answer, or a place in the plan, to give up."""
        with self.answers.turn():
            answer = self.answers.latest(trip_id)
            if answer is None and trip_id in self.purse.places:
                answer = Answer(trip_id, 1, "outside_window", 0, 0, 0, 0, 1.0, 0.0, 0.0, 0.0, 0.0, 0, b"", b"")
            if answer is None or answer.sign < 0:
                return False
            self.answers.add(answer._replace(sign=-1))
        return True

    def catch_up(self) -> None:
        for batch in self.answers.news():
            for answer in batch:
                self.purse.count(answer)
                self._steering.count(answer)

    def decide(self, booking: Booking) -> Answer:
        """Promises nothing."""
        horizon = self.plan.model.horizon
        slot = math.floor((booking.departure + 1e-6) / horizon.slot_minutes)
        inside, slot = 0 <= slot < horizon.slots, min(max(slot, 0), horizon.slots - 1)
        nodes = self.plan.model.network.zone_nodes
        nothing = Answer(
            booking.trip_id,
            1,
            "usual",
            booking.origin,
            booking.destination,
            slot,
            booking.kind,
            booking.pce,
            booking.departure,
            0.0,
            0.0,
            0.0,
            0,
            b"",
            b"",
        )
        if inside and (place := self._place_in_plan(booking, slot)) is not None:
            return self._as_planned(nothing, place)
        basis: Basis = "usual" if inside else "outside_window"
        if nodes[booking.origin] == nodes[booking.destination]:
            return nothing._replace(basis=basis)
        if inside and self.plan.deal.included:
            return self._steered(nothing, booking)
        if not (links := stored(self._finder.usual(booking, slot)[0])):
            raise self._no_route()
        return nothing._replace(basis=basis, usual=links, links=links)

    def _place_in_plan(self, booking: Booking, slot: int) -> int | None:
        """The plan knows a trip if its id, ends, slot and vehicle match, and the offer is within what it now allows."""
        offers, place = self.plan.offers, self.purse.places.get(booking.trip_id)
        if place is None:
            return None
        planned = [column[place] for column in vars(offers.cells).values()]
        if planned[:3] != [booking.origin, booking.destination, slot]:
            return None
        if booking.states_vehicle and planned[3:] != [booking.kind, booking.pce]:
            return None
        shift = offers.shift_minutes[place]
        if shift < -booking.minutes_earlier - 1e-6 or shift > booking.minutes_later + 1e-6:
            return None
        if offers.extra_minutes[place] and not math.isnan(booking.max_detour):
            cell, route = offers.cells.take(np.array([place])), offers.routes.take(offers.offered[[place]])
            cell.slots[0] += round(shift / self.plan.model.horizon.slot_minutes)
            tariff = self._finder.tariff
            longest = booking.max_detour * tariff.finder.fastest_minutes(cell)[0] * (1 + 1e-9)
            if tariff.minutes(route, cell)[0] > longest:
                return None
        return place

    def _as_planned(self, answer: Answer, place: int) -> Answer:
        offers, pay, left = self.plan.offers, int(self.purse.pay[place]), self.purse.left
        assert offers.cells.kinds is not None and offers.cells.pce is not None
        usual = stored(offers.routes[offers.usual[place]])
        answer = answer._replace(kind=int(offers.cells.kinds[place]), pce=float(offers.cells.pce[place]), usual=usual)
        if pay > left + CENT or (pay and os.path.exists(self._claimed) and answer.trip_id not in self._paid):
            return answer._replace(basis="offer_spent", links=usual)
        return answer._replace(
            basis="planned",
            shift_minutes=float(offers.shift_minutes[place]),
            extra_minutes=float(offers.extra_minutes[place]),
            paid_minutes=float(offers.paid_minutes[place]),
            micro_dollars=min(pay, left),
            links=stored(offers.routes[offers.offered[place]]),
        )

    @cached_property
    def _paid(self) -> set[str]:
        """The trips that the claim holds. No other can be paid any more."""
        table = read_table(Path(self._claimed), {"trip_id": (), "dollars": ()}, ("trip_id", "dollars"))
        return set(table.text("trip_id")[table.numbers("dollars", 0.0) > 0])

    def _steered(self, answer: Answer, booking: Booking) -> Answer:
        steering, purse = self._steering, self.purse
        steering.expect(answer.slot)
        options = self._finder.options(booking, answer.slot, steering.search_prices(), self.plan.prices.budget)
        if options is None:
            raise self._no_route()
        pay, due = (np.minimum(options.dollars, MOST_DOLLARS) * MICRO).astype(np.int64), steering.due_dollars
        most = 0 if os.path.exists(self._claimed) else purse.for_new(booking.departure, due)
        affordable = covers(most, pay)
        open_to = options.allowed & affordable
        open_to[1:] &= steering.steers
        # Where nothing else is open, the trip drives as it would have, paid or not.
        open_to[0] = options.allowed[0] or not open_to.any()
        overspent = (purse.promised - due * MICRO) / max(purse.offer, CENT)
        chosen = steering.choose(options, open_to, overspent)
        answer = answer._replace(usual=stored(options.routes[0]), links=stored(options.routes[chosen]))
        if not affordable[chosen]:
            return answer._replace(basis="offer_spent")
        return answer._replace(
            basis="moved" if chosen else "usual",
            shift_minutes=float(options.shift_minutes[chosen]),
            extra_minutes=float(options.extra_minutes[chosen]),
            paid_minutes=float(options.paid_minutes[chosen]),
            micro_dollars=min(int(pay[chosen]), most),
        )

    def _no_route(self) -> BadField:
        return BadField(
            "destination", "no route that is open to this vehicle leads there from the origin at that time."
        )
