"""Reports: pages that are one file and work offline, and a plan's links for a GIS."""

from pathlib import Path

from fleetshift.report.geojson import links_geojson
from fleetshift.report.plan import plan_page
from fleetshift.report.totals import link_totals
from fleetshift.results import PlanResult
from roadnet.files import write_atomically

__all__ = ["write_report"]


def write_report(result: PlanResult, folder: Path) -> None:
    """Write report.html and, where coordinates are longitude and latitude, links.geojson."""
    totals = link_totals(result)
    write_atomically(folder / "report.html", plan_page(result, totals))
    if result.network.geographic:
        write_atomically(folder / "links.geojson", links_geojson(result.network, totals))
