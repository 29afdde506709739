"""The commands `demo`, `init`, `baseline` and `plan`."""

from pathlib import Path
from typing import Annotated

import typer

from fleetshift.commands.arguments import Budget, Masked, Method, Out, RayAddress, Runtime, ScenarioFile, Worth
from roadnet.errors import InputError

app = typer.Typer()


@app.command()
def demo(out: Out = Path("fleetshift-demo")) -> None:
    """Plan a morning in a synthetic Los Angeles."""
    from tempfile import TemporaryDirectory

    from fleetshift.demo.city import write_demo

    with TemporaryDirectory() as inputs:
        plan(write_demo(Path(inputs)), out)


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write the demo's input files, to edit."""
    from fleetshift.demo.city import write_demo
    from fleetshift.planning.staging import staged

    with staged(folder, result=False) as draft:
        scenario = folder / write_demo(draft).relative_to(draft)
        for file in (path for path in draft.rglob("*") if path.is_file()):
            target = folder / file.relative_to(draft)
            if target.is_file() and target.read_bytes() != file.read_bytes():
                raise InputError(f"{target} exists and would be overwritten. Choose another folder.")
    print(f"Wrote a synthetic scenario. Next: fleetshift plan {scenario} --out {folder / 'plan'}")


@app.command()
def baseline(scenario: ScenarioFile, out: Out) -> None:
    """Solve the traffic equilibrium, without incentives."""
    from fleetshift import api
    from fleetshift.commands import console

    with console.progress_line() as progress:
        result = api.baseline(scenario, out, progress=progress)
    console.print_baseline(result.summary)
    print(f"Wrote {out / 'summary.json'} and links.csv")


@app.command()
def plan(
    scenario: ScenarioFile,
    out: Out,
    budget: Budget = None,
    method: Method = None,
    runtime: Runtime = None,
    ray_address: RayAddress = None,
    masked: Masked = False,
    worth_per_hour: Worth = None,
) -> None:
    """Route every fleet trip and pay every fleet, within the budget."""
    from fleetshift import api
    from fleetshift.commands import console
    from fleetshift.planning.results import PlanKept
    from roadnet.support.compiled import start_without_blas

    start_without_blas()
    stopped = False
    try:
        with console.progress_line() as progress:
            result = api.plan(
                scenario,
                out,
                budget=budget,
                method=method,
                runtime=runtime,
                ray_address=ray_address,
                masked=masked,
                progress=progress,
                worth_per_hour=worth_per_hour,
            )
    except PlanKept as kept:
        result, stopped = kept.result, True
    console.print_plan(result.summary)
    print(f"Wrote the plan. Open {out / 'report.html'}")
    if stopped:
        raise typer.Exit(130)
