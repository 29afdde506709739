"""The commands `calibrate` and `estimate-demand`."""

import typer

app = typer.Typer()
