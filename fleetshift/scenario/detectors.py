"""From detector readings to a scenario's inputs: `calibrate` and `estimate_demand`."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from roadnet.detectors.calibration import Calibration, calibrate_links
from roadnet.detectors.options import ReadingOptions
from roadnet.detectors.readings import Readings, read_readings
from roadnet.errors import InputError
from roadnet.support.arrays import Floats
from roadnet.support.held_files import require_closed
from roadnet.tables.writing import write_csv

if TYPE_CHECKING:
    from fleetshift.scenario.settings import Scenario
    from roadnet.detectors.estimation import DemandEstimate
    from roadnet.network import Network

PathLike = str | os.PathLike[str]


def calibrate(
    readings: PathLike,
    out: PathLike | None = None,
    *,
    options: ReadingOptions | None = None,
    alpha: float = 0.15,
    power: float = 4.0,
) -> Calibration:
    """Each link's free-flow time and capacity, for a BPR curve with this `alpha` and `power`.

    With `out`, also writes the file that a scenario names as `calibration` under `[network]`.
    """
    options = options or ReadingOptions()
    _require_free(out, [readings, options.links])
    result = calibrate_links(_read(readings, options).on(options.date), alpha, power)
    if out is not None:
        write_csv(result.links.round(6), Path(out))
    return result


def estimate_demand(
    scenario: "Scenario | PathLike",
    readings: PathLike,
    out: PathLike | None = None,
    *,
    prior: PathLike | None = None,
    options: ReadingOptions | None = None,
    logit: float = 0.2,
    prior_error: float = 0.3,
    progress: Callable[[str], None] = lambda message: None,
) -> "DemandEstimate":
    """The trips of each pair and slot in the scenario's window. With `out`, also writes them as a demand file.

    `prior` is a trip table of any kind, read with the scenario's `[demand]` settings. `prior_error` is the typical
    error of its cells, as a share. A route that is a minute slower is exp(−`logit`) times as likely.
    """
    # These load the compiled kernels, which `calibrate` does not need.
    from fleetshift.scenario.inputs import read_inputs, read_network
    from fleetshift.scenario.judging import judged_roads, warn
    from fleetshift.scenario.modelling import delay_of
    from fleetshift.scenario.settings import Scenario, load_scenario
    from roadnet.detectors.estimation import estimate_table

    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    options = options or ReadingOptions()
    _require_free(out, [readings, options.links, prior, scenario.path, scenario.network.calibration])
    notes: list[str] = []
    if prior is None:
        network, table = read_network(scenario, notes), None
    else:
        inputs = read_inputs(scenario.with_changes(demand={"path": Path(prior).absolute()}))
        network, table, notes = inputs.network, inputs.demand, list(inputs.notes)
    if scenario.demand.scale != 1 or scenario.demand.profile is not None:
        notes.append("The estimate has its own size and times: plan with no scale or profile under [demand].")
    notes = list(judged_roads(scenario, network, notes))
    measured = _on_network(readings, options, network)
    warn([*notes, *measured.notes], progress)
    estimate = estimate_table(
        network,
        scenario.horizon.to_horizon(),
        measured,
        table,
        date=options.date or scenario.horizon.date,
        logit=logit,
        prior_error=prior_error,
        progress=progress,
        delay=delay_of(scenario),
    )
    if out is not None:
        write_csv(estimate.table, Path(out))
    return replace(estimate, notes=(*estimate.notes, *notes))


def _on_network(path: PathLike, options: ReadingOptions, network: "Network") -> Readings:
    """With each time taken over the whole link. A link's least time stands for its free-flow time."""
    from roadnet.formats.calibration import far_from, link_kilometres, stretches

    readings = _read(path, options, network.link_ids[: network.roads], link_kilometres(network))
    links, least, notes = np.arange(network.roads), np.full(network.roads, np.nan), list(readings.notes)
    np.fmin.at(least, readings.links, readings.minutes)
    factors = stretches(network, links, least, readings.kilometres, path, notes)
    advice = "Check that the readings are for whole links, and --speed-unit, --length-unit and --travel-time-unit."
    # Only too short a time is suspect: readings of a peak may all be slow.
    notes += far_from(
        network, "free_minutes", links, np.minimum(least * factors, network.free_minutes[links]), path, advice
    )
    return replace(readings, minutes=readings.minutes * factors[readings.links], notes=tuple(notes))


def _read(
    path: PathLike, options: ReadingOptions, link_ids: Sequence[str] | None = None, kilometres: Floats | None = None
) -> Readings:
    try:
        readings = read_readings(Path(path), options, link_ids, kilometres)
    except InputError as error:
        raise InputError(_as_options(str(error))) from None
    return replace(readings, notes=tuple(type(note)(_as_options(note)) for note in readings.notes))


def _as_options(message: str) -> str:
    """The table reader advises keys of a scenario. For readings they are options."""
    keys = "encoding|decimal|date_order|(?:file_)?time_zone|time_numbers|sheet|where|ignore_columns"
    named = rf"(?:the setting )?\b({keys}) = |the setting ({keys})\b|(?<=with )(time_numbers)"

    def option(key: re.Match[str]) -> str:
        name = (key[1] or key[2] or key[3]).replace("_", "-").replace("columns", "column")
        return f"--{name} " if key[1] else f"--{name}"

    return re.sub(named, option, message)


def _require_free(out: PathLike | None, inputs: Sequence[PathLike | None]) -> None:
    if out is None or not Path(out).exists():
        return
    if Path(out).is_dir():
        raise InputError(f"{out} is a folder. Name the CSV file to write.")
    if any(path is not None and Path(path).exists() and Path(out).samefile(path) for path in inputs):
        raise InputError(f"{out} is one of the inputs, and would be overwritten. Choose another name.")
    require_closed([Path(out)])
