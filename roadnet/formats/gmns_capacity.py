"""How many vehicles an hour a GMNS network's links carry."""

import numpy as np

from roadnet import limits
from roadnet.formats.gmns_config import MOST_PER_LANE, Config
from roadnet.formats.gmns_links import advise_road_types, link_names, or_by_road_type
from roadnet.formats.idle_settings import note_idle
from roadnet.formats.options import NetworkSettings
from roadnet.support.arrays import Flags, Floats
from roadnet.tables.table import Table
from roadnet.tables.wording import Caution, counted

_NO_LIMIT = 49_000
"""A capacity from here up stands for none."""


def read_capacity(
    links: Table, config: Config, settings: NetworkSettings, connector: Flags, constant: Flags, notes: list[str]
) -> tuple[Floats, Flags]:
    """Vehicles per hour on each whole link, 0 if it is closed, and which links never congest."""
    whole, stated = links.numbers("vdf_cap", np.nan, minimum=0), links.numbers("capacity", np.nan, minimum=0)
    lanes, plain = or_by_road_type(links, "lanes", links.numbers("lanes", np.nan), settings, notes), np.isnan(whole)
    # A link without lanes is kept only if it gets some by the clock.
    factor = np.where(lanes > 0, lanes, 1.0)
    whole = _hourly(links, whole, np.where(stated > 0, stated, MOST_PER_LANE / 1.2) * factor, config, settings, notes)
    per_lane = np.isnan(stated) | (config.capacity_per == "lane")
    stated = or_by_road_type(links, "capacity", np.where(plain, stated, 0.0), settings, notes)
    if (guessed := plain & per_lane & np.isnan(lanes) & (stated > 0)).any():
        notes.append(
            f"{links.source}: lanes is blank, and counts as 1, on {counted(guessed.sum(), 'link')}: "
            f"{link_names(links.take(guessed))}."
        )
    if not plain.any():
        note_idle(settings, ("capacity_per",), links.source, f"{links.heading('vdf_cap')} is the whole link's", notes)
    several = stated[plain & per_lane & (lanes > 1) & (stated > 0) & ~connector]
    if (
        len(several)
        and MOST_PER_LANE < np.median(several) < _NO_LIMIT
        and "capacity_per" not in settings.model_fields_set
    ):
        notes.append(
            Caution(
                f"{links.source}: {links.heading('capacity')} is multiplied by the lanes, though no lane carries its "
                f'median of {np.median(several):,.0f} vehicles an hour. Set capacity_per = "link" or "lane" '
                "under [network]."
            )
        )
    capacity = np.where(plain, stated * np.where(per_lane, factor, 1.0) * _load_factors(links, plain, notes), whole)
    lacking = ~(capacity > 0)
    if not lacking.any():
        note_idle(settings, ("missing_capacity",), links.source, "every link has a capacity", notes)
    elif settings.missing_capacity == "error":
        wrong = lacking & ~connector & ~constant
        advice = 'Give a capacity, or set missing_capacity = "closed" or "unlimited", or one lane\'s as in '
        advice += advise_road_types(links.take(wrong), "capacity", 900)
        if "capacity" not in links:
            advice = f'The file has no such column. Name yours, as in columns = {{ capacity = "HEADING" }}. {advice}'
        for name, rows in (("vdf_cap", ~plain), ("capacity", plain)):
            links.require(~(wrong & rows), name, "is blank or 0", advice, naming="link_id")
    closed = lacking & ~connector & (settings.missing_capacity == "closed")
    for rows, outcome in ((closed, "are left out"), (lacking & ~closed & ~constant, "never congest")):
        if rows.any() and (settings.missing_capacity != "error" or connector[rows].all()):
            names = link_names(links.take(rows))
            notes.append(f"{links.source}: links with a blank or zero capacity {outcome}: {names}.")
    return np.where(lacking, np.where(closed, 0.0, limits.UNLIMITED_CAPACITY), capacity), lacking & ~constant


def _hourly(
    links: Table, whole: Floats, usual: Floats, config: Config, settings: NetworkSettings, notes: list[str]
) -> Floats:
    """DTALite's VDF_cap is for all of its demand period, though many files hold an hour's. `usual` is an hour's."""
    periods = config.project.periods[settings.period - 1 :]
    if not periods or not (whole > 0).any() or "lanes" not in links:
        return whole
    hours, ratio = periods[0].minutes / 60, np.median((whole / usual)[whole > 0])
    if abs(np.log(ratio / hours)) >= abs(np.log(ratio)):
        return whole
    notes.append(
        f"{links.source}: {links.heading('vdf_cap')} is about {ratio:.2g} times an hour's capacity, so it is read as "
        f"that of the {counted(hours, 'hour')} of the demand period in {config.project.source}."
    )
    return whole / hours


def _load_factors(links: Table, rows: Flags, notes: list[str]) -> Floats:
    """TAPLite divides the period's mean flow by this, which comes to the same as multiplying the capacity."""
    factors = links.numbers("vdf_plf", 1.0, minimum=0, small=True)
    factors = np.where(rows & (factors > 0), factors, 1.0)
    if changed := (factors != 1).sum():
        heading = links.heading("vdf_plf")
        notes.append(
            f"{links.source}: the peak load factor {heading} multiplies the capacity of {counted(changed, 'link')}. If "
            f'the trip table is the peak hour\'s already, set ignore_columns = ["{heading}"] under [network].'
        )
    return factors
