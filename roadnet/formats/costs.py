"""Tolls and distance: what they weigh when drivers choose routes, and what a toll is in dollars."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from roadnet.errors import InputError
from roadnet.formats.idle_settings import note_idle
from roadnet.formats.options import VALUE_OF_TIME, NetworkSettings
from roadnet.road_rules import RoadRules
from roadnet.support.arrays import Floats
from roadnet.tables.ids import keyword
from roadnet.tables.wording import counted, quoted

_HUNDREDTHS = r"cent|¢|pence|penn(y|ies)|öre|øre|rappen|^(us ?)?c$|^p$"
_DOLLARS = r"(us ?|u\.s\. )?(dollars?|\$|cents?|¢|c)|usd"


class StatedCosts(NamedTuple):
    """What a network's own files say."""

    source: str
    toll_factor: float | None
    distance_factor: float | None
    currency: str
    weighs_tolls: bool
    """Whether tolls count even where nobody says what they weigh."""


def with_costs(
    rules: RoadRules, lengths: Floats, stated: StatedCosts, settings: NetworkSettings, notes: list[str]
) -> RoadRules:
    """The tolls of `rules` are as the file has them. The scenario's keys come before what the file states."""
    per_length = stated.distance_factor if settings.distance_factor is None else settings.distance_factor
    if per_length and np.isnan(lengths).any():
        raise InputError(
            f"{stated.source}: distance_factor needs every link's length, and {np.isnan(lengths).sum():,} have none."
        )
    rules = replace(rules, distance_minutes=(per_length or 0.0) * np.nan_to_num(lengths))
    if not rules.tolled:
        note_idle(settings, ("toll_factor", "value_of_time", "currency"), stated.source, "no link has a toll", notes)
        return rules
    currency = settings.currency or stated.currency or "dollars"
    dollars = 0.01 if re.search(_HUNDREDTHS, keyword(currency)) else 1.0
    per_unit = settings.toll_factor
    if per_unit is not None:
        note_idle(settings, ("value_of_time",), stated.source, "toll_factor weighs the tolls", notes)
    if per_unit is None and settings.value_of_time is None:
        per_unit = stated.toll_factor
    if per_unit is None and (stated.weighs_tolls or settings.value_of_time):
        per_unit = 60 * dollars / (settings.value_of_time or VALUE_OF_TIME)
    tolled = len(np.union1d(np.flatnonzero(rules.tolls), rules.timetable.links[rules.timetable.tolls > 0]))
    where = f"{stated.source}: the tolls on {counted(tolled, 'link')}"
    if not per_unit:
        if settings.toll_factor is None:
            notes.append(f"{where} are left out, since nothing says what they weigh. Set toll_factor under [network].")
        return replace(
            rules, tolls=0 * rules.tolls, timetable=replace(rules.timetable, tolls=0 * rules.timetable.tolls)
        )
    foreign = "" if re.fullmatch(_DOLLARS, keyword(currency)) else ", which is taken to be the budget's currency"
    if foreign or not (settings.currency and (settings.value_of_time or settings.toll_factor)):
        notes.append(
            f"{where} are read as {quoted(currency)}{foreign}, and drivers weigh them at "
            f"${60 * dollars / per_unit:,.2f} an hour. Set currency, and value_of_time or toll_factor, under [network] "
            "to change that."
        )
    timetable = replace(rules.timetable, tolls=dollars * rules.timetable.tolls)
    return replace(rules, tolls=dollars * rules.tolls, minutes_per_dollar=per_unit / dollars, timetable=timetable)
