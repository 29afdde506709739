"""The commands `coordinator` and `agent`."""

import typer

app = typer.Typer()
