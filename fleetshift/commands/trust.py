"""The commands `pki` and `audit`."""

import typer

app = typer.Typer()
