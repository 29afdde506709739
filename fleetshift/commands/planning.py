"""The commands `demo`, `init`, `baseline` and `plan`."""

import typer

app = typer.Typer()
