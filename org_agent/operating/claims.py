"""Claiming the pay for any earlier window, from the fleet's folder alone. No restart or new setting gets in its way."""

import logging
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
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
from protos.window_messages import AskClaims, Claim, Observed, OpenOffer, Recount
from protos.wire.codec import decode_reply, encode
from roadnet.errors import InputError
from roadnet.support.files import write_atomically
from roadnet.tables.wording import counted, printable

log = logging.getLogger("fleetshift.agent")

TOTALS_FILE = "observed.npz"
RETRY_SECONDS = 10.0
READING_SECONDS = 1.0
"""An answer waits at least so long for a report that is being read."""


class Report(NamedTuple):
    dollars: float
    totals: Observed


class ClaimsAgent:
    """A claim is on the disk before it leaves, and is the same whenever it is asked for again.

    A `deployed` one reads reports on a thread of its own, so that a large one holds up no plan.
    """

    def __init__(self, fleet: Fleet, deployed: bool = False) -> None:
        self._fleet, self._reader = fleet, ThreadPoolExecutor(1, "fleetshift-report") if deployed else None
        self._reading: tuple[int, Future[None]] | None = None
        self._complaints: dict[int, str] = {}
        self._retry_at: dict[int, float] = {}

    def handle(self, request: Request) -> Reply:
        if isinstance(request, Recount):
            return self._recount(request)
        if not isinstance(request, AskClaims):
            raise ProtocolError(f"{type(request).__name__} belongs to a plan's run")
        self._fleet.unclaimed.clear()
        self._fleet.unclaimed.update(offer.window for offer in request.offers)
        latest = time.monotonic() + request.wait_seconds
        while (claim := self._look(request.offers, latest)).window is None and (left := latest - time.monotonic()) > 0:
            time.sleep(min(LOOK_EVERY_SECONDS, left))
        return claim

    def _look(self, offers: tuple[OpenOffer, ...], latest: float) -> Claim:
        latest = max(latest, time.monotonic() + READING_SECONDS)
        for offer in offers:
            if self._is_reading(latest):
                break
            if (receipt := self._own_receipt(offer)) is not None and self._has_report(receipt, offer):
                if self._reader is None:
                    self._read(receipt)
                else:
                    self._reading = offer.window, self._reader.submit(self._read_patiently, receipt)
                receipt = None if self._is_reading(latest) else self._own_receipt(offer)
            if receipt is not None and receipt.claimed_cents is not None:
                self._fleet.unclaimed.discard(offer.window)
                return Claim(True, receipt.claimed_cents, offer.window)
        return Claim(False, 0, self._reading[0] if self._reading else None)

    def _is_reading(self, latest: float) -> bool:
        """Waits until then. A failure of the disk is raised here."""
        if self._reading is not None and wait([self._reading[1]], max(0.0, latest - time.monotonic())).done:
            (_, done), self._reading = self._reading, None
            done.result()
        return self._reading is not None

    def _has_report(self, receipt: Receipt, offer: OpenOffer) -> bool:
        if receipt.claimed_cents is not None or time.monotonic() < self._retry_at.get(offer.window, 0.0):
            return False
        observer = self._fleet.observer
        if isinstance(observer, DrivenFolder) and observer.patient and receipt.routed_trips:
            return observer.has_news(offer.window, printable(offer.closes_at[:40]))
        return True

    def _read(self, receipt: Receipt) -> None:
        if (report := read_report(self._fleet, asked := asked_of(self._fleet, receipt), receipt, 0.0)) is not None:
            file_claim(self._fleet, receipt, report, float(asked.planned.dollars.sum()))

    def _read_patiently(self, receipt: Receipt) -> None:
        try:
            self._read(receipt)
        except InputError as error:
            self._retry_at[receipt.window] = time.monotonic() + RETRY_SECONDS
            self._complain(receipt.window, error)

    def _own_receipt(self, offer: OpenOffer) -> Receipt | None:
        try:
            return self._receipt(offer.window, offer.offer_id)
        except InputError as error:
            self._complain(offer.window, error)
            return None

    def _complain(self, window: int, error: InputError) -> None:
        if self._complaints.get(window) != str(error):
            log.error("Window %d cannot be claimed. %s", window, error)
        self._complaints[window] = str(error)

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
