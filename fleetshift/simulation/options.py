"""What `simulate` and `export` refuse before any work begins."""

from contextlib import AbstractContextManager
from pathlib import Path

from coordinator.ledger.database import LEDGER_FILE
from fleetshift.planning.staging import SUMMARY, staged
from fleetshift.studies.sweep import Rule
from roadnet.errors import InputError

USUAL_SEEDS, USUAL_DAYS = 6, 40
FACTORS = Rule("--capacity-factors", "numbers from 0.1 to 100, such as 1.3,2", 0.1, 100)
FACTOR = Rule("--capacity-factor", "a number from 0.1 to 100, such as 1.3", 0.1, 100)
SEEDS = Rule("--seeds", "a whole number from 2 to 1000", 2, 1000, whole=True)
DAYS = Rule("--days", "a whole number from 4 to 1000", 4, 1000, whole=True)
PADDING = Rule("--padding-minutes", "minutes from 0 to 720", 0, 720)


def checked(rule: Rule, value: object) -> float:
    return float(rule.check([value])[0])


def own_folder(out: Path) -> AbstractContextManager[Path]:
    """Staged, and refused where it holds a plan, a study or a ledger."""
    if (out / SUMMARY).exists() or (out / LEDGER_FILE).exists():
        raise InputError(f"{out} holds another result of fleetshift. Choose another folder, such as {out / 'queues'}.")
    return staged(out, result=False)
