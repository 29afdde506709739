"""Book a few trips at a fleet's folder, and write down the answers: `python bookings.py FOLDER ANSWERS.json`."""

import json
import sys
from dataclasses import asdict
from pathlib import Path

from fleetshift import Dispatcher

BOOKINGS = [("acme-0", 1, 2, "07:00"), *((f"late-{n}", 1, 2 + n % 2, f"07:{2 * n + 1:02d}") for n in range(8))]
CANCELLED = "late-3"

if __name__ == "__main__":
    with Dispatcher(sys.argv[1]) as dispatcher:
        answers = [asdict(dispatcher.route(*booking)) for booking in BOOKINGS]
        dispatcher.cancel(CANCELLED)
        standing = asdict(dispatcher.standing())
    Path(sys.argv[2]).write_text(json.dumps({"standing": standing, "answers": answers}) + "\n")
