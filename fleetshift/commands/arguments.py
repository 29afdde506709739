"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="The scenario's TOML file.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Budget = Annotated[float | None, typer.Option(help="Dollars for one window, in place of the scenario's budget.")]
Worth = Annotated[
    float | None,
    typer.Option(metavar="DOLLARS", help="What an hour saved is worth to the city. No more than that is spent on one."),
]
Method = Annotated[Literal["fast", "paper"] | None, typer.Option(help="The solver; fast unless the scenario says.")]
Runtime = Annotated[Literal["local", "ray"] | None, typer.Option(help="Local by default.")]
RayAddress = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Join this Ray cluster.")]
Masked = Annotated[bool, typer.Option("--masked", help="Show the coordinator only sums over fleets, and payments.")]
