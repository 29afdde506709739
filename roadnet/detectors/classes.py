"""Counts by class of vehicle or by lane: which are parts of one flow, and what each weighs."""

import re
from collections.abc import Sequence

import numpy as np

from roadnet.detectors import units
from roadnet.detectors.options import ReadingOptions
from roadnet.support.arrays import Floats
from roadnet.tables.table import Table
from roadnet.tables.units import words
from roadnet.tables.wording import listed, quoted
from roadnet.vehicles import BUS, TRUCK, is_car, kind_of

_NO_LABEL = r"\b(per|veh\w*) \d+ ?min\w*|\b(flow|volume|vph|counts?|vehicles?|vehs?|per|h|hr|hour|hourly|of|number)\b"
_TOTAL = r"((grand )?totals?|sum|all|gesamt|kfz)?( (classes|types|motor|lanes))?|motor"
_NO_MOTOR = r"(bi|pedal ?)?cycl(es?|ists?)|bikes?|peds?|pedestrians?|walk(ing)?|foot|e ?scooters?"
_OTHER_CLASS = (
    r"(fhwa )?(class|cls) ?\d+|(light|medium|heavy|short|long|small|large)( \w+)?|lgvs?|hgvs?|ogv ?\d|pkw|lkw|"
    r"motor ?(cycle|bike)s?|(single unit|combination|articulated|rigid)( trucks?)?|cars and taxis|others?"
)
_LANE = r"lane ?\d+"


def label_of(text: str) -> str:
    """`Truck count (veh/h)` and `trucks` are both `truck`. A total is ""."""
    label = " ".join(re.sub(_NO_LABEL, " ", words(text)).split())
    if re.fullmatch(_TOTAL, label):
        return ""
    kinds = (kind_of(spelling) for spelling in (label, label.removesuffix("s")))
    return next((kind for kind in kinds if kind in (TRUCK, BUS) or is_car(kind)), re.sub(r"^class ?(?=\d)", "", label))


def flow_columns(headings: Sequence[str], rivals: list[int]) -> dict[str, list[int]]:
    """`flow` is the total or the first part, and `flow 1` and so on are the other parts, if the headings are such."""
    labels = {at: label_of(headings[at]) for at in rivals}
    bare = {at: label_of(text) for at, text in enumerate(headings) if len(text) > 2 and _is_class(words(text))}
    for parts in (labels | bare, labels):
        totals = [at for at, label in parts.items() if not label]
        others = [at for at, label in parts.items() if label]
        texts = [" ".join(re.sub(_NO_LABEL, " ", words(headings[at])).split()) for at in others]
        alike = all(map(_is_class, texts)) or all(re.fullmatch(_LANE, text) for text in texts)
        spelled = {(units.stated_unit("flow", headings[at]), units.stated_interval(headings[at])) for at in others}
        if alike and len(totals) <= 1 and len(spelled) == 1 and len(set(parts.values())) == len(parts) > 1:
            return {f"flow {number}" if number else "flow": [at] for number, at in enumerate(totals + others)}
    return {}


def _is_class(text: str) -> bool:
    kinds = kind_of(text), kind_of(text.removesuffix("s"))
    known = any(kind in (TRUCK, BUS) or is_car(kind) for kind in kinds)
    return known or bool(re.fullmatch(f"{_NO_MOTOR}|{_OTHER_CLASS}", text))


def weights(table: Table, names: Sequence[str], options: ReadingOptions, totalled: bool) -> Floats:
    """What a vehicle under each name adds to the flow. A total already counts it once."""
    given = {label_of(name): pce for name, pce in options.pce.items()}
    labels = [label_of(name) for name in names]
    if absent := [name for name in options.pce if label_of(name) not in labels]:
        table.notes.append(
            f"{table.source}: --pce has no effect for {listed(absent)}. The classes are {listed(names)}."
        )
    usual = np.array([not re.fullmatch(_NO_MOTOR, label) for label in labels], dtype=float)
    pce = np.array([given.get(label, own) for label, own in zip(labels, usual, strict=True)])
    if not all(re.fullmatch(_LANE, label) for label in labels if label):
        terms = ", ".join(f"{quoted(n)} {own:g}" for n, label, own in zip(names, labels, pce, strict=True) if label)
        start = "the total of the classes is taken" if totalled else "classes of vehicle are added up"
        table.notes.append(f"{table.source}: {start}, each as so many cars: {terms}. See --pce CLASS=CARS.")
    return np.where([bool(label) for label in labels], pce - usual * totalled, 1.0)


def flow_of_columns(table: Table, options: ReadingOptions) -> tuple[Floats, str]:
    """In the file's unit, and what to call it. A blank class is none, and a blank lane or total a gap."""
    names = [name for name in table.places if name.startswith("flow")]
    headings = [table.heading(name) for name in names]
    counts = np.column_stack([table.numbers(name, default=np.nan, minimum=0) for name in names])
    if len(names) == 1:
        return counts[:, 0], quoted(headings[0])
    totalled = not label_of(headings[0])
    flow = np.maximum(np.nan_to_num(counts) @ weights(table, headings, options, totalled), 0)
    if totalled:
        return np.where(np.isnan(counts[:, 0]), np.nan, flow), quoted(headings[0])
    gaps = np.isnan(counts)
    if re.fullmatch(_LANE, label_of(headings[0])):  # A station lacks the lanes that it never reports.
        station = table.codes("link_id")[1]
        has = np.column_stack([np.bincount(station, ~lane)[station] > 0 for lane in gaps.T])
        flow[(gaps & has).any(axis=1)] = np.nan
    return np.where(gaps.all(axis=1), np.nan, flow), f"the sum of {listed(headings, 3)}"
