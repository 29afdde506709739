"""The command line. Exit codes: 0 done, 2 bad input or usage, 1 anything else."""

import atexit
import gc
import signal
import sys
from _thread import interrupt_main
from threading import Timer
from typing import Annotated

import typer

from fleetshift import __version__
from fleetshift.commands import checking, detectors, dispatch, federation, operating, planning, simulating, study, trust
from fleetshift.commands.streams import escape_missing_letters, showing_log
from roadnet.errors import FleetshiftError, InputError
from roadnet.support.interrupts import is_interrupt
from roadnet.support.memory import OBJECTS_PER_SWEEP, pool_memory

PLANNER_LIBRARIES = ("grpc_health", "h5py", "pyproj", "scipy", "shapely", "yaml")
OUT_OF_MEMORY = (
    "The inputs need more memory than there is. Use fewer slots under [horizon], fewer trips (scale under [demand], "
    "share under [sample]) or smaller files, or a machine with more memory."
)

# Plain help: drawing it with rich would double the start-up time.
app = typer.Typer(
    help="Pay fleets to move a few trips, so that everyone's travel time falls.",
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    add_completion=False,
    no_args_is_help=True,
)
for module in (planning, checking, study, simulating, operating, dispatch, detectors, federation, trust):
    app.add_typer(module.app)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"fleetshift {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def _interrupt_again(lost: "sys.UnraisableHookArgs") -> None:
    """The compiler calls back into Python, where Ctrl-C would be printed and forgotten."""
    if is_interrupt(lost.exc_value):
        Timer(0.05, interrupt_main).start()
    else:
        sys.__unraisablehook__(lost)


def main() -> None:
    escape_missing_letters()
    pool_memory()
    # A scheduler's stop unwinds like Ctrl-C, so that no draft with the fleets' routes stays behind.
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    earlier_hook, sys.unraisablehook = sys.unraisablehook, _interrupt_again
    thresholds = gc.get_threshold()
    gc.set_threshold(OBJECTS_PER_SWEEP)
    atexit.register(gc.freeze)  # That spares a last sweep of the libraries' objects.
    try:
        with showing_log("fleetshift.compiling"):
            app(prog_name="fleetshift")
    except (FleetshiftError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        print(f"error: {OUT_OF_MEMORY}", file=sys.stderr)
        sys.exit(2)
    except ModuleNotFoundError as error:
        if (library := (error.name or "").partition(".")[0]) not in PLANNER_LIBRARIES:
            raise
        print(
            f"error: This needs {library}, which a fleet's install leaves out. Use the full install.", file=sys.stderr
        )
        sys.exit(1)
    except BaseException as error:
        if not is_interrupt(error):
            raise
        sys.exit(130)
    finally:
        sys.unraisablehook = earlier_hook
        signal.signal(signal.SIGTERM, earlier)
        gc.freeze()  # These two reset the collector's counts, which would set off a full sweep at the old thresholds.
        gc.unfreeze()
        gc.set_threshold(*thresholds)
