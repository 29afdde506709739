"""The commands `operate` and `ledger`."""

import typer

app = typer.Typer()
