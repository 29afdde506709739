"""The commands `check`."""

import typer

app = typer.Typer()
