"""The files of a baseline or a plan, but for the agents' own."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fleetshift.planning.results import BaselineResult, PlanResult
from fleetshift.planning.staging import SUMMARY
from fleetshift.report.geojson import links_geojson
from fleetshift.report.totals import link_totals
from roadnet.support.files import write_atomically
from roadnet.tables.writing import write_csv


def write_result(result: BaselineResult, folder: Path) -> None:
    write_csv(result.links, folder / "links.csv", period=result.network.links)
    if isinstance(result, PlanResult):
        write_report(result, folder)
    write_summary(result.summary, folder)


def write_report(result: PlanResult, folder: Path) -> None:
    """Write report.html and, where coordinates are longitude and latitude, links.geojson."""
    from fleetshift.report.plan import plan_page  # It loads the templates, which only a plan needs.

    totals = link_totals(result)
    write_atomically(folder / "report.html", plan_page(result, totals))
    if result.network.geographic:
        write_atomically(folder / "links.geojson", links_geojson(result.network, totals))


def write_summary(summary: Mapping[str, Any], folder: Path) -> None:
    write_atomically(folder / SUMMARY, json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n")
