"""The commands `simulate` and `export`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from fleetshift.commands.arguments import Out, ScenarioFile

app = typer.Typer()

PlanFolder = Annotated[Path, typer.Argument(metavar="PLAN", help="The plan's folder, with every fleet's routes in it.")]
Days = Annotated[int, typer.Option(help="Days for drivers to settle on their routes.")]
Padding = Annotated[
    float | None,
    typer.Option(help="Of other traffic before and after the window. By default 30, or more for long trips."),
]


@app.command()
def simulate(
    scenario: ScenarioFile,
    plan: PlanFolder,
    out: Out,
    capacity_factors: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,...",
            help="What roads let through at most, as multiples of their stated capacity. "
            "By default four, around the one that matches the baseline's travel time.",
        ),
    ] = None,
    engine: Annotated[
        Literal["queue", "uxsim", "sumo"], typer.Option(help="The last two are optional installs, and far slower.")
    ] = "queue",
    seeds: Annotated[int, typer.Option(help="More give narrower intervals.")] = 6,
    days: Days = 40,
    padding_minutes: Padding = None,
) -> None:
    """Drive a plan through real queues, to see whether its saving survives. For whoever holds the fleets' routes."""
    from fleetshift.commands import console
    from fleetshift.simulation import options, running, verdict
    from roadnet.tables.wording import printable

    factors: Any = options.FACTORS.parse(capacity_factors)
    with console.progress_line() as progress:
        summary = running.simulate(
            scenario,
            plan,
            out,
            capacity_factors=factors,
            engine=engine,
            seeds=seeds,
            days=days,
            padding_minutes=padding_minutes,
            progress=progress,
        ).summary
    table = console.aligned(verdict.RUN_HEADINGS, verdict.run_rows(summary), text_columns=1)
    console.plain_console().print(f"{printable(summary['title'])}: {summary['verdict']}\n\n{table}\n".replace("−", "-"))
    console.print_cautions(verdict.cautions(summary))
    console.print_notes(summary["notes"])
    print(f"Wrote simulation.json and queues.csv. Open {out / 'report.html'}")


@app.command()
def export(
    scenario: ScenarioFile,
    plan: PlanFolder,
    to: Annotated[Literal["sumo"], typer.Option(help="The simulator.")],
    out: Out,
    capacity_factor: Annotated[
        float | None, typer.Option(help="By default the one that matches the baseline's travel time.")
    ] = None,
    days: Days = 40,
    padding_minutes: Padding = None,
) -> None:
    """Write the network and all routes, with a plan and without, for SUMO. For whoever holds the fleets' routes."""
    from fleetshift.commands import console
    from fleetshift.simulation import exporting

    with console.progress_line() as progress:
        written = exporting.export(
            scenario,
            plan,
            out,
            to=to,
            capacity_factor=capacity_factor,
            days=days,
            padding_minutes=padding_minutes,
            progress=progress,
        )
    console.print_notes(written["notes"])
    print(f"Wrote {written['vehicles']:,} vehicles, on roads with a capacity factor of {written['capacity_factor']:g}.")
    print(f"The files hold the fleets' own routes. Run sumo or sumo-gui with -c {out / 'with-plan.sumocfg'}")
