"""The command line. Exit codes: 0 done, 2 bad input or usage, 1 anything else."""

import signal
import sys

import typer

from fleetshift.commands import checking, detectors, federation, operating, planning, study, trust
from roadnet.errors import FleetshiftError, InputError

# Plain help: drawing it with rich would double the start-up time.
app = typer.Typer(
    help="Pay fleets to move a few trips, so that everyone's travel time falls.",
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    add_completion=False,
    no_args_is_help=True,
)
for module in (planning, checking, study, operating, detectors, federation, trust):
    app.add_typer(module.app)


def main() -> None:
    # A scheduler's stop unwinds like Ctrl-C, so that no draft with the fleets' routes stays behind.
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="fleetshift")
    except (FleetshiftError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        signal.signal(signal.SIGTERM, earlier)
