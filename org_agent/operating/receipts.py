"""A fleet's own record of a window: what it was offered, and what it claimed."""

import json
from dataclasses import asdict, dataclass, fields
from pathlib import Path

from roadnet.errors import InputError
from roadnet.support.files import write_atomically

RECEIPT_FILE, FORMAT_VERSION = "offer.json", 1


@dataclass(frozen=True, kw_only=True)
class Receipt:
    fleet: str
    window: int
    offer_id: str
    """Empty under a coordinator before protocol 4, as is `starts`."""
    starts: str
    """The city's date and time."""
    day: str
    """`Occasion.day`, on a calendar."""
    included: bool
    offered_cents: int
    offered_at: float
    """Unix time at which the fleet began to plan. An older file is no report on this offer."""
    plan: str
    """`FleetPlan.name`."""
    entries: int
    """Links times slots."""
    routed_trips: int
    unplanned_trips: int
    claimed_cents: int | None = None


def write_receipt(receipt: Receipt, folder: Path) -> None:
    content = {"format_version": FORMAT_VERSION} | asdict(receipt)
    write_atomically(folder / RECEIPT_FILE, json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def read_receipt(folder: Path) -> Receipt | None:
    path = folder / RECEIPT_FILE
    try:
        content = json.loads(path.read_bytes())
        if (version := content["format_version"]) != FORMAT_VERSION:
            raise InputError(f"{path}: its format is version {version}, and this release reads {FORMAT_VERSION}.")
        return Receipt(**{field.name: content[field.name] for field in fields(Receipt)})
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: this file is damaged. Restore it.") from None
