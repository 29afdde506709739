"""`python -m fleetshift.demo_detectors DIR` writes the tutorial's synthetic detector readings."""

import sys
from pathlib import Path

from fleetshift.commands.streams import escape_missing_letters
from fleetshift.demo.readings import write_demo_readings

if __name__ == "__main__":
    escape_missing_letters()
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        print("usage: python -m fleetshift.demo_detectors DIR", file=sys.stderr)
        sys.exit(2)
    print(f"Wrote {write_demo_readings(Path(sys.argv[1]))}")
