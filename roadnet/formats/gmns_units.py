"""A GMNS network's units, its free-flow times, and whether those are believable."""

from dataclasses import dataclass

import numpy as np

from roadnet.errors import InputError
from roadnet.formats.geography import METRES_IN as METRES_IN
from roadnet.formats.options import NetworkSettings, unit_name
from roadnet.formats.tntp import MINUTES_IN
from roadnet.support.arrays import Floats
from roadnet.tables.table import Table, read_table
from roadnet.tables.text import find_file
from roadnet.tables.wording import counted, listed, quoted

METRES_PER_HOUR_IN = {"mph": 1609.344, "km/h": 1000.0, "m/s": 3600.0}
_MEDIAN_METRES = (2.0, 30_000.0)
_MEDIAN_KPH = (5.0, 160.0)
_FASTEST_KPH = 250.0


@dataclass(frozen=True)
class Config:
    length_unit: str
    speed_unit: str
    crs: str
    assumed: tuple[str, ...]
    """The units that neither config.csv nor the scenario states."""
    currency: str = ""


def read_config(settings: NetworkSettings) -> Config:
    """The scenario's units come before those of config.csv. A missing unit matches the other, or is American."""
    stated = dict.fromkeys(("long_length", "speed", "crs", "currency"), "")
    if path := find_file(settings.path, r"config\.csv"):
        table = read_table(path, dict.fromkeys(stated, ()), options=settings)
        stated |= {name: table.text(name)[0] for name in stated if len(table)}
    length = settings.length_unit or str(unit_name(stated["long_length"]))
    speed = settings.speed_unit or str(unit_name(stated["speed"]))
    for unit, known, key in ((length, METRES_IN, "length_unit"), (speed, METRES_PER_HOUR_IN, "speed_unit")):
        if unit and unit not in known:
            raise InputError(f"{path}: {quoted(unit)} is no known unit. Set {key} under [network]: {listed(known)}.")
    assumed = tuple(key for key, unit in (("length_unit", length), ("speed_unit", speed)) if not unit)
    length = length or ("kilometres" if speed == "km/h" else "metres" if speed == "m/s" else "miles")
    speed = speed or ("mph" if length in ("miles", "feet") else "km/h")
    return Config(length, speed, stated["crs"], assumed, stated["currency"])


def free_minutes(
    links: Table, config: Config, settings: NetworkSettings, straight_metres: Floats | None, notes: list[str]
) -> Floats:
    """The VDF's free-flow time if there is one, else length ÷ speed."""
    minutes = links.numbers("vdf_fftt", np.nan, minimum=0) * MINUTES_IN[settings.time_unit]
    if "length" in links and not (minutes > 0).any():
        minutes[:] = np.nan  # a column of zeros only holds the place
    miles, mph = (links.numbers(name, np.nan, minimum=0) for name in ("vdf_length_mi", "vdf_free_speed_mph"))
    minutes = np.where(np.isnan(minutes), 60 * miles / np.where(mph > 0, mph, np.nan), minutes)
    needed = np.isnan(minutes)
    if not needed.any():
        return minutes
    rest = links.take(needed)
    if absent := [name for name in ("length", "free_speed") if name not in rest]:
        raise InputError(
            f"{links.source}, row {rest.rows[0]}: the link has no VDF_fftt, and the file has no column "
            f"{listed(absent)} to work it out from. It has {listed(filter(None, links.headings), 12)}."
        )
    lengths, speeds = rest.numbers("length", np.nan, minimum=0), rest.numbers("free_speed", np.nan, minimum=0)
    problem = "so the link has no free-flow time"
    rest.require(~np.isnan(lengths), "length", f"is blank, {problem}", naming="link_id")
    rest.require((speeds > 0) | (lengths == 0), "free_speed", f"is blank or 0, {problem}", naming="link_id")
    metres, kph = lengths * METRES_IN[config.length_unit], speeds * METRES_PER_HOUR_IN[config.speed_unit] / 1000
    minutes[needed] = np.where(lengths == 0, 0.0, 0.06 * metres / np.where(kph > 0, kph, np.nan))
    if config.assumed:
        notes.append(
            f"{links.source}: lengths are read as {config.length_unit} and speeds as {config.speed_unit}. "
            f"If that is wrong, set {' and '.join(config.assumed)} under [network]."
        )
    straight = None if straight_metres is None else straight_metres[needed]
    for doubt, overruled in (
        (_absurd_lengths(metres, minutes[needed], straight, config, links.source, notes), settings.length_unit),
        (_absurd_speeds(kph, config), settings.speed_unit),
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
