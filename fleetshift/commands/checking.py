"""The command `check`."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def check(scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="The scenario file.")]) -> None:
    """Read all inputs, print what was understood and list every problem."""
    from fleetshift.planning.base_case import require_method
    from fleetshift.scenario.checking import check_inputs
    from fleetshift.scenario.settings import load_scenario
    from roadnet.errors import InputError
    from roadnet.tables.wording import Caution, counted, printable

    findings = check_inputs(settings := load_scenario(scenario))
    with findings.problems.caught():
        require_method(settings)
    width = min(24, max(len(topic) for topic, _ in findings.understood))
    lines = [f"{topic:{width}}  {text}" for topic, text in findings.understood]
    notes = dict.fromkeys(findings.notes)
    warnings = [f"warning: {note}" for note in notes if isinstance(note, Caution)]
    lines += [*(f"note: {note}" for note in notes if not isinstance(note, Caution)), *warnings]
    if not findings.problems:
        doubt = f"The inputs can be read, but with {counted(len(warnings), 'warning')}. The results may be wrong."
        lines.append(doubt if warnings else "No problems found.")
    print("\n".join(map(printable, lines)), flush=True)
    if findings.problems:
        raise InputError("\n  ".join([f"{counted(len(findings.problems), 'problem')}:", *findings.problems]))
