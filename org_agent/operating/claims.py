"""Claiming the pay for any earlier window, from the fleet's folder alone. No restart or new setting gets in its way."""

import logging
import time
from dataclasses import replace
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from org_agent.archives import pack, unpack
from org_agent.dispatch.answers import read_dispatched
from org_agent.dispatch.fleet_plan import read_plan
from org_agent.operating.driven_files import LOOK_EVERY_SECONDS, DrivenFolder
from org_agent.operating.fleet import Fleet
from org_agent.operating.observation import Asked, as_usual, statement, total_earned, total_up
from org_agent.operating.receipts import Receipt, read_receipt, write_receipt
from protos.messages import Reply, Request
from protos.rules.tariff import sparse_loads, whole_cents
from protos.transport import ProtocolError
from protos.window_messages import AskClaims, Claims, Observed, OpenOffer, Recount
from protos.wire.codec import decode_reply, encode
from roadnet.errors import InputError
from roadnet.support.files import write_atomically
from roadnet.tables.wording import counted, printable

log = logging.getLogger("fleetshift.agent")

TOTALS_FILE = "observed.npz"
LONGEST_READING_SECONDS = 5.0
"""A pile of late reports is claimed over several answers, so that it holds up no plan."""


class Report(NamedTuple):
    dollars: float
    totals: Observed


class ClaimsAgent:
    """A claim is on the disk before it leaves, and is the same whenever it is asked for again."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._complaints: dict[int, str] = {}

    def handle(self, request: Request) -> Reply:
        if isinstance(request, Recount):
            return self._recount(request)
        if not isinstance(request, AskClaims):
            raise ProtocolError(f"{type(request).__name__} belongs to a plan's run")
        latest, unclaimed = time.monotonic() + request.wait_seconds, self._fleet.unclaimed
        while not (claims := self._ready(request.offers)) and (left := latest - time.monotonic()) > 0:
            time.sleep(min(LOOK_EVERY_SECONDS, left))
        unclaimed.clear()
        unclaimed.update(offer.window for offer in request.offers if offer.window not in claims)
        return Claims(tuple(claims), tuple(claims.values()))

    def _ready(self, offers: tuple[OpenOffer, ...]) -> dict[int, int]:
        claims, latest = dict[int, int](), time.monotonic() + LONGEST_READING_SECONDS
        for offer in offers:
            if claims and time.monotonic() > latest:
                break
            try:
                if (cents := self._claim(offer)) is not None:
                    claims[offer.window] = cents
            except InputError as error:
                if isinstance(observer := self._fleet.observer, DrivenFolder) and not observer.patient:
                    raise
                if self._complaints.get(offer.window) != str(error):
                    log.error("Window %d cannot be claimed yet. %s", offer.window, error)
                self._complaints[offer.window] = str(error)
        return claims

    def _claim(self, offer: OpenOffer) -> int | None:
        fleet, receipt = self._fleet, self._receipt(offer.window, offer.offer_id)
        if receipt.claimed_cents is not None:
            return receipt.claimed_cents
        observer, closes_at = fleet.observer, printable(offer.closes_at[:40])
        waits = observer if isinstance(observer, DrivenFolder) and observer.patient and receipt.routed_trips else None
        if waits is not None and not waits.has_news(offer.window, closes_at):
            return None
        if (report := read_report(fleet, asked := asked_of(fleet, receipt), receipt, 0.0)) is None:
            return None
        return file_claim(fleet, receipt, report, float(asked.planned.dollars.sum()))

    def _recount(self, request: Recount) -> Observed:
        receipt = self._receipt(request.window, request.offer_id)
        if request.entries != receipt.entries:
            raise ProtocolError(f"the totals that are asked for do not fit window {request.window}")
        if receipt.claimed_cents is None:
            return nothing_observed(receipt.unplanned_trips)
        path = self._fleet.folder_of(request.window) / TOTALS_FILE
        if not path.exists():
            raise InputError(f"{path}: no such file.")
        totals = decode_reply(unpack(path.read_bytes(), path)["totals"].tobytes())
        assert isinstance(totals, Observed)
        return totals

    def _receipt(self, window: int, offer_id: str) -> Receipt:
        receipt = read_receipt(folder := self._fleet.folder_of(window))
        if receipt is None or receipt.offer_id != offer_id:
            raise InputError(f"{folder}: does not hold the ledger's offer. Is --out the folder that the plan went to?")
        return receipt


def nothing_observed(unplanned_trips: float) -> Observed:
    return Observed(sparse_loads(np.zeros(0)), 0.0, 0.0, 0.0, 0.0, 0.0, float(unplanned_trips))


def asked_of(fleet: Fleet, receipt: Receipt) -> Asked:
    folder = fleet.folder_of(receipt.window)
    plan = fleet.latest_plan.get(receipt.window) or read_plan(folder)
    if plan.name != receipt.plan:
        raise InputError(f"{folder}: holds the files of another plan than that of its offer. Restore them.")
    dispatched, day = partial(read_dispatched, folder, plan.name), receipt.day and date.fromisoformat(receipt.day)
    return Asked(receipt.window, plan.model, plan.offers, dispatched, receipt.offered_at, day or None)


def read_report(fleet: Fleet, asked: Asked, receipt: Receipt, wait_seconds: float) -> Report | None:
    """None while the routes are not known."""
    if (driven := fleet.observer(asked, wait_seconds) if receipt.routed_trips else as_usual(asked)) is None:
        return None
    fleet.files.write(rows := statement(asked, driven), fleet.folder_of(asked.window) / "observed.csv")
    report = Report(total_earned(asked, driven), total_up(asked, driven, receipt.unplanned_trips))
    _warn_of_unpaid(asked, receipt, report, rows)
    return report


def file_claim(fleet: Fleet, receipt: Receipt, report: Report, offered_dollars: float) -> int:
    """Returns its cents."""
    # The offer was added up in another order, which could tip the rounding by a cent.
    cents, folder = receipt.offered_cents, fleet.folder_of(receipt.window)
    if report.dollars < offered_dollars * (1 - 1e-12):
        cents = min(cents, whole_cents(report.dollars))
    write_atomically(folder / TOTALS_FILE, pack(totals=np.frombuffer(encode(report.totals), np.uint8)))
    write_receipt(replace(receipt, claimed_cents=cents), folder)
    fleet.unclaimed.discard(receipt.window)
    log.info(
        "Window %d: %s claims $%s of the $%s offered, for %s that followed the offer.",
        receipt.window,
        fleet.name,
        f"{cents / 100:,.2f}",
        f"{receipt.offered_cents / 100:,.2f}",
        counted(report.totals.followed_trips, "trip"),
    )
    return cents


def _warn_of_unpaid(asked: Asked, receipt: Receipt, report: Report, rows: pd.DataFrame) -> None:
    missing, unknown = report.totals.missing_trips, report.totals.unknown_trips
    if (added := asked.added) is not None:  # The plan's trips are then a forecast, and need not come.
        came = rows["trip_id"].isin([*added.confirmed, *added.late.ids])
        missing = int((came & (rows["drove"] == "missing")).sum())
        if whole_cents(report.dollars) > receipt.offered_cents + 1:
            log.warning(
                "%s, window %d: observed.csv adds up to $%s, and only the offer is paid. Planned trips drove "
                "without asking the dispatcher, which had promised their pay to others. Ask it for every trip.",
                receipt.fleet,
                receipt.window,
                f"{report.dollars:,.2f}",
            )
    if missing or unknown:
        log.warning(
            "%s, window %d: the driven routes lack %s, and hold %s that the plan did not. Neither kind is paid.",
            receipt.fleet,
            receipt.window,
            counted(missing, "trip"),
            counted(unknown, "trip"),
        )
