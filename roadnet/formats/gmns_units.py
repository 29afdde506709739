"""A GMNS network's free-flow times, and whether their units are believable."""

import numpy as np

from roadnet.errors import InputError
from roadnet.formats.files import find_table
from roadnet.formats.geography import METRES_IN
from roadnet.formats.gmns_config import METRES_PER_HOUR_IN, Config
from roadnet.formats.gmns_config import read_config as read_config
from roadnet.formats.gmns_links import advise_road_types, or_by_road_type
from roadnet.formats.idle_settings import note_idle
from roadnet.formats.options import MINUTES_IN, NetworkSettings
from roadnet.support.arrays import Floats
from roadnet.tables.sheets import heading_key
from roadnet.tables.table import Table
from roadnet.tables.units import convert
from roadnet.tables.wording import counted, listed, quoted

_MEDIAN_METRES = (2.0, 30_000.0)
_MEDIAN_KPH = (5.0, 160.0)
_FASTEST_KPH = 250.0


def free_minutes(
    links: Table, config: Config, settings: NetworkSettings, straight_metres: Floats | None, notes: list[str]
) -> Floats:
    """A stated free-flow time if there is one, else length ÷ speed."""
    minutes = _stated_minutes(links, "vdf_fftt", settings)
    miles, mph = (links.numbers(name, np.nan, minimum=0) for name in ("vdf_length_mi", "vdf_free_speed_mph"))
    minutes = np.where(np.isnan(minutes), 60 * miles / np.where(mph > 0, mph, np.nan), minutes)
    if "free_flow_time" in links and (blank := np.isnan(minutes)).any():
        minutes[blank] = _plain_minutes(links.take(blank), config, settings, notes)
    if all(name not in links or links.unit(name) for name in ("vdf_fftt", "free_flow_time")):
        note_idle(settings, ("time_unit",), links.source, "no column holds times without a unit", notes)
    if "length" not in links and "vdf_length_mi" not in links:
        note_idle(settings, ("length_unit",), links.source, "no column holds lengths", notes)
    needed = np.isnan(minutes)
    if not needed.any():
        if find_table(settings, "link_tod") is None:
            note_idle(settings, ("speed_unit",), links.source, "every link states its time", notes)
        return minutes
    rest = links.take(needed)
    lengths, speeds = rest.numbers("length", np.nan, minimum=0), rest.numbers("free_speed", np.nan, minimum=0)
    speeds = or_by_road_type(rest, "free_speed", np.where(speeds > 0, speeds, np.nan), settings, notes)
    lacking = np.isnan(speeds) & (lengths != 0)
    advice = (
        'Give one, name a column of times with columns = { free_flow_time = "HEADING" }, or set speeds by road type, '
        f"as in {advise_road_types(rest.take(lacking), 'free_speed', 30)}"
    )
    if absent := [name for name in ("length", "free_speed")[: 1 + lacking.any()] if name not in rest]:
        raise InputError(
            f"{links.source}, row {rest.rows[0]}: the link has no free_flow_time, and the file has no column "
            f"{listed(absent)} to work it out from. It has {listed(filter(None, links.headings), 12)}. Name yours, "
            f'as in columns = {{ {absent[0]} = "HEADING" }} under [network], or give speeds with road_types.'
        )
    problem = "so the link has no free-flow time"
    rest.require(~np.isnan(lengths), "length", f"is blank, {problem}", naming="link_id")
    rest.require(~lacking, "free_speed", f"is blank or 0, {problem}", advice, naming="link_id")
    metres, kph = lengths * METRES_IN[config.length_unit], speeds * METRES_PER_HOUR_IN[config.speed_unit] / 1000
    minutes[needed] = np.where(lengths == 0, 0.0, 0.06 * metres / np.where(kph > 0, kph, np.nan))
    if config.assumed:
        notes.append(
            f"{links.source}: lengths are read as {config.length_unit} and speeds as {config.speed_unit}. "
            f"If that is wrong, set {' and '.join(config.assumed)} under [network]."
        )
    straight = None if straight_metres is None else straight_metres[needed]
    for doubt, overruled in (
        (
            _absurd_lengths(metres, minutes[needed], straight, config, links.source, notes),
            settings.length_unit or links.unit("length"),
        ),
        (_absurd_speeds(kph, config), settings.speed_unit or links.unit("free_speed")),
    ):
        if doubt and not overruled:
            raise InputError(f"{links.source}: {doubt}")
        if doubt:
            notes.append(f"{links.source}: {doubt}")
    if 0 < (fast := kph > _FASTEST_KPH).sum() < len(kph) / 2:
        notes.append(
            f"{links.source}, row {rest.rows[fast][0]}: free_speed is above {_FASTEST_KPH:g} km/h on "
            f"{counted(fast.sum(), 'link')}."
        )
    return minutes


def _stated_minutes(links: Table, name: str, settings: NetworkSettings) -> Floats:
    unit = links.unit(name)
    minutes = links.numbers(name, np.nan, minimum=0) * (
        convert(unit, "minutes") if unit else MINUTES_IN[settings.time_unit]
    )
    if "length" in links and not (minutes > 0).any():
        minutes[:] = np.nan  # a column of zeros only holds the place
    return minutes


def _plain_minutes(links: Table, config: Config, settings: NetworkSettings, notes: list[str]) -> Floats:
    """The column free_flow_time, with NaN where length ÷ speed is as good or better."""
    minutes, heading = _stated_minutes(links, "free_flow_time", settings), links.heading("free_flow_time")
    lengths, speeds = (links.numbers(name, np.nan) for name in ("length", "free_speed"))
    hours = lengths * METRES_IN[config.length_unit] / np.where(speeds > 0, speeds, np.nan)
    by_speed = 60 * hours / METRES_PER_HOUR_IN[config.speed_unit]
    both, unit_known = (
        (minutes > 0) & (by_speed > 0),
        links.unit("free_flow_time") or "time_unit" in settings.model_fields_set,
    )
    if "free_flow_time" in settings.columns or not both.any():
        if not unit_known and (minutes > 0).any():
            notes.append(
                f"{links.source}: {heading} is read as minutes. If that is wrong, set time_unit under [network]."
            )
        return minutes
    if np.allclose(minutes[both], by_speed[both], rtol=0.02, atol=0.006):
        return np.where(by_speed > 0, np.nan, minutes)
    ratio = float(np.median(minutes[both] / by_speed[both]))
    found = f"{links.source}: {heading} is about {ratio:.3g} times length ÷ speed"
    # A bare travel time may be a congested one, and a time that is far off is in another unit.
    if "traveltime" in heading_key(heading).replace("flowtravel", "") or not (unit_known or 1 / 3 < ratio < 3):
        notes.append(
            f"{found}, and is not used. To use it, set columns = {{ free_flow_time = {quoted(heading)} }} and "
            "time_unit under [network]."
        )
        return np.where(np.isnan(by_speed) & (1 / 3 < ratio < 3), minutes, np.nan)
    notes.append(
        f"{found}, and is used. If it should not be, set ignore_columns = [{quoted(heading)}] under [network]."
    )
    return minutes


def _absurd_lengths(
    metres: Floats, minutes: Floats, straight: Floats | None, config: Config, source: str, notes: list[str]
) -> str | None:
    if not (metres > 0).any():
        return None
    median, stretch = float(np.median(metres[metres > 0])), None
    if straight is not None and (measured := (straight > 1) & (metres > 0)).any():
        stretch = float(np.median(metres[measured] / straight[measured]))
        if 0.8 < stretch < 1.5:
            return None
    # The likeliest unit makes links as long as the map shows them, or else a few hundred metres long.
    excess = (stretch or median / 300) / METRES_IN[config.length_unit]
    units = sorted(METRES_IN, key=lambda unit: abs(np.log(excess * METRES_IN[unit])))
    if _MEDIAN_METRES[0] <= median <= _MEDIAN_METRES[1]:
        if stretch and units[0] != config.length_unit:
            notes.append(
                f"{source}: with lengths in {config.length_unit}, the median link is {stretch:.3g} times the distance "
                f'between its nodes. If they are {units[0]}, set length_unit = "{units[0]}" under [network].'
            )
        return None
    guesses = [unit for unit in units[: 1 if stretch else 2] if unit != config.length_unit]
    if not stretch:  # nothing tells feet from metres but the speeds' system of units
        guesses.sort(key=lambda unit: (unit in ("miles", "feet")) != (config.speed_unit == "mph"))
    return (
        f"with lengths in {config.length_unit}, the median link is {median / 1000:,.4g} km long and takes "
        f"{np.median(np.nan_to_num(minutes[metres > 0])):,.4g} minutes, which is absurd. Set length_unit under "
        f"[network] to their true unit, probably {' or '.join(map(quoted, guesses or units[:1]))}."
    )


def _absurd_speeds(kph: Floats, config: Config) -> str | None:
    median = float(np.median(kph[kph > 0])) if (kph > 0).any() else _MEDIAN_KPH[0]
    if _MEDIAN_KPH[0] <= median <= _MEDIAN_KPH[1]:
        return None
    return (
        f"with speeds in {config.speed_unit}, the median free speed is {median:,.4g} km/h, which is absurd. "
        f"Set speed_unit under [network] to their true unit, one of {listed(METRES_PER_HOUR_IN)}."
    )
