"""The commands `calibrate` and `estimate-demand`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleetshift.commands.arguments import ScenarioFile
from roadnet.errors import InputError

if TYPE_CHECKING:
    from roadnet.detectors.options import ReadingOptions

app = typer.Typer()


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


ReadingsFile = Annotated[Path, typer.Argument(metavar="READINGS", help="A table with a row per link and interval.")]
OutFile = Annotated[Path, _option("FILE", "The CSV file to write.")]
Links = Annotated[Path | None, _option("FILE", "A table of each station's link_id, or of lengths and lanes.")]
Column = Annotated[list[str] | None, _option("NAME=HEADING", "Say which column is which, as in flow=Total.")]
FlowUnit = Annotated[str | None, _option("per-hour|per-interval", "Where the heading does not say.")]
PerLane = Annotated[bool | None, typer.Option("--per-lane/--whole-link", help="What a flow covers.")]
Interval = Annotated[float | None, _option("MINUTES", "The length of a reading; by default the step between them.")]
SpeedUnit = Annotated[str | None, _option("mph|km/h|m/s", "Where the heading does not say.")]
LengthUnit = Annotated[str | None, _option("miles|kilometres|metres|feet", "Where the heading does not say.")]
TravelTimeUnit = Annotated[str | None, _option("minutes|seconds|hours", "Where the heading does not say.")]
Date = Annotated[str | None, _option("YYYY-MM-DD", "Use this day alone.")]
DateOrder = Annotated[str | None, _option("day-first|month-first", "For dates such as 03/05/2024.")]
TimeZone = Annotated[str | None, _option("ZONE", "The city's, for timestamps that state an offset.")]
TimeNumbers = Annotated[str | None, _option("KIND", "Bare times: seconds, minutes, hours, hhmm, spreadsheet, unix.")]
Encoding = Annotated[str | None, _option("NAME", "The file's code page, such as cp1251.")]
Decimal = Annotated[str | None, _option(".|,", "The decimal mark.")]
Where = Annotated[list[str] | None, _option("HEADING=VALUE", "Read only such rows. Repeat it for more values.")]
AddUp = Annotated[str | None, _option("HEADING", "Add up the rows that this column tells apart, such as lanes.")]
IgnoreColumn = Annotated[list[str] | None, _option("HEADING", "Leave it unread, and average rows that it tells apart.")]
Pce = Annotated[list[str] | None, _option("CLASS=CARS", "What a class of vehicle counts as, as in truck=2.")]
LinkId = Annotated[str | None, _option("ID", "The link of a file that holds one station.")]
Sheet = Annotated[str | None, _option("NAME", "Of a workbook.")]
FileTimeZone = Annotated[str | None, _option("ZONE", "Of timestamps with no offset, if they are not local.")]
OutsideNetwork = Annotated[str | None, _option("error|skip", "For stations on no link of the network.")]


@app.command()
def calibrate(
    context: typer.Context,
    readings: ReadingsFile,
    out: OutFile,
    alpha: Annotated[float, typer.Option(help="Of the BPR curve.")] = 0.15,
    power: Annotated[float, typer.Option(help="Of the BPR curve.")] = 4.0,
    links: Links = None,
    column: Column = None,
    flow_unit: FlowUnit = None,
    per_lane: PerLane = None,
    interval_minutes: Interval = None,
    speed_unit: SpeedUnit = None,
    length_unit: LengthUnit = None,
    travel_time_unit: TravelTimeUnit = None,
    date: Date = None,
    date_order: DateOrder = None,
    time_zone: TimeZone = None,
    time_numbers: TimeNumbers = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    where: Where = None,
    add_up: AddUp = None,
    ignore_column: IgnoreColumn = None,
    pce: Pce = None,
    link_id: LinkId = None,
    sheet: Sheet = None,
    file_time_zone: FileTimeZone = None,
) -> None:
    """Fit free-flow times and capacities to detector readings."""
    from fleetshift.commands import console
    from fleetshift.scenario import detectors

    result = detectors.calibrate(readings, out, options=_reading_options(context), alpha=alpha, power=power)
    table = result.links
    fitted = f"{table['free_minutes'].count():,} have a free-flow time and {table['capacity'].count():,} a capacity"
    print(f"Of {len(table):,} links, {fitted}.")
    print(f"Readings past breakdown, left out: {table['past_breakdown'].sum():,} of {table['readings'].sum():,}")
    for flag, count in table["flags"].str.get_dummies().sum().drop("", errors="ignore").items():
        print(f"Links flagged {flag}: {count:,}")
    if table["highest_flow"].count():
        print(f"\nMean speed error on held-out readings, in {result.speed_unit}:")
        print(result.held_out.round(2).to_string(na_rep="unknown"))
    print(f"\nWrote {out}. Name it as calibration under [network].")
    console.print_notes(result.notes)


@app.command()
def estimate_demand(
    context: typer.Context,
    scenario: ScenarioFile,
    readings: ReadingsFile,
    out: OutFile,
    prior: Annotated[Path | None, _option("FILE", "A trip table to stay near.")] = None,
    prior_error: Annotated[float, typer.Option(help="The typical error of a prior cell, as a share.")] = 0.3,
    logit: Annotated[float, typer.Option(help="Per minute: how strongly drivers prefer faster routes.")] = 0.2,
    links: Links = None,
    column: Column = None,
    flow_unit: FlowUnit = None,
    per_lane: PerLane = None,
    interval_minutes: Interval = None,
    speed_unit: SpeedUnit = None,
    length_unit: LengthUnit = None,
    travel_time_unit: TravelTimeUnit = None,
    date: Date = None,
    date_order: DateOrder = None,
    time_zone: TimeZone = None,
    time_numbers: TimeNumbers = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    where: Where = None,
    add_up: AddUp = None,
    ignore_column: IgnoreColumn = None,
    pce: Pce = None,
    link_id: LinkId = None,
    sheet: Sheet = None,
    file_time_zone: FileTimeZone = None,
    outside_network: OutsideNetwork = None,
) -> None:
    """Estimate the trip table from detector readings."""
    from fleetshift.commands import console
    from fleetshift.scenario import detectors
    from roadnet.tables.wording import listed

    options = _reading_options(context)
    with console.progress_line() as progress:
        result = detectors.estimate_demand(
            scenario,
            readings,
            out,
            prior=prior,
            options=options,
            logit=logit,
            prior_error=prior_error,
            progress=progress,
        )
    print(f"Estimated {result.table['volume'].sum():,.0f} trips between {len(result.demand.origins):,} pairs of zones.")
    print(f"Counted links with GEH under 5, of {len(result.links):,}:")
    print(f"  with the estimate's own route shares  {(result.links['fitted_geh'] < 5).sum():,}")
    print(f"  at equilibrium, as a plan assigns it  {(result.links['assigned_geh'] < 5).sum():,}")
    if len(missed := result.links[result.links["assigned_geh"] >= 5].sort_values("assigned_geh", ascending=False)):
        print(f"Links that miss, worst first: {listed(missed['link_id'])}")
    print(f"Wrote {out}. Name it as path under [demand].")
    console.print_notes(result.notes)


def _reading_options(context: typer.Context) -> "ReadingOptions":
    """The command's options that have the name of a reading option."""
    from roadnet.detectors.options import ReadingOptions
    from roadnet.tables.toml_files import validate

    def pairs(option: str, form: str) -> list[tuple[str, str]]:
        parts = [text.partition("=") for text in context.params[option] or ()]
        if not all(name.strip() and sign and (value or option == "where") for name, sign, value in parts):
            raise InputError(f"--{option} takes {form}.")
        return [(name.strip(), value) for name, _, value in parts]

    given = {name: context.params.get(name) for name in ReadingOptions.model_fields}
    given["columns"] = dict(pairs("column", "a name and a heading, as in --column flow=Total"))
    given["pce"] = dict(pairs("pce", "a class and a number of cars, as in --pce truck=2"))
    where = pairs("where", "a heading and a value, as in --where direction=N")
    given["where"] = {heading: [value for own, value in where if own == heading] for heading, _ in where}
    given["ignore_columns"] = context.params["ignore_column"]
    return validate(ReadingOptions, {name: value for name, value in given.items() if value is not None}, "the options")
