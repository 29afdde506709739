"""Counts by class of vehicle or by lane: which are parts of one flow, and what each weighs."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from roadnet.detectors import units
from roadnet.detectors.options import ReadingOptions
from roadnet.support.arrays import Floats
from roadnet.tables.table import Table
from roadnet.tables.units import words
from roadnet.tables.wording import Caution, listed, quoted
from roadnet.vehicles import BUS, TRUCK, is_car, kind_of

_NO_LABEL = rf"(?<=.){units.PERIOD}|\b(flow|volume|vph|counts?|vehicles?|vehs?|traffic|per|hourly|of|number)\b"
_TOTAL = r"((grand )?totals?|sum|all|gesamt|kfz)? ?(classes|types|lanes|motor(i[sz]ed)?)?"
_NO_MOTOR = (
    r"((e|cargo|push) ?)?((bi|pedal ?)?cycl(es?|ists?|ing)|bikes?|peds?|pedestrians?|walk(ing)?|foot|pcl)( on \w+)?|"
    r"e ?scooters?"
)
_OTHER_CLASS = (
    r"(fhwa )?(class|cls) ?\d+|lgvs?|hgvs?|ogv ?\d|psv|mcl|pkw|lkw|motor ?(cycle|bike)s?|cars and taxis|others?|"
    r"(light|medium|heavy|small|large|single unit|combination|artic(ulated)?|rigid)s?( (goods|duty|trucks?|veh\w*))*"
)
_LANE = r"lane ?\d+"


def label_of(text: str) -> str:
    """`Truck count (veh/h)` and `trucks` are both `truck`. A total is ""."""
    if re.fullmatch(_TOTAL, label := _bare(text)):
        return ""
    kinds = (kind_of(spelling) for spelling in (label, label.removesuffix("s")))
    return next((kind for kind in kinds if kind in (TRUCK, BUS) or is_car(kind)), re.sub(r"^class ?(?=\d)", "", label))


def flow_columns(headings: Sequence[str], rivals: list[int], weighed: Iterable[str]) -> dict[str, list[int]]:
    """`flow` is the total or the first part, and `flow 1` and so on are the other parts, if the headings are such.

    `weighed` are the classes that the user named. Without them, a total needs no classes beside it.
    """
    named = set(map(label_of, weighed))

    def is_class(heading: str) -> bool:
        text = _bare(heading)
        kinds = kind_of(text), kind_of(text.removesuffix("s"))
        known = len(text) > 2 and any(kind in (TRUCK, BUS) or is_car(kind) for kind in kinds)
        return known or label_of(heading) in named or bool(re.fullmatch(f"{_NO_MOTOR}|{_OTHER_CLASS}", text))

    labels = {at: label_of(headings[at]) for at in rivals}
    bare = {at: label_of(text) for at, text in enumerate(headings) if is_class(text) or words(text) in ("total", "sum")}
    for parts in (bare | labels, labels):
        totals = [at for at, label in parts.items() if not label]
        others = sorted(at for at, label in parts.items() if label)
        lanes = all(re.fullmatch(_LANE, _bare(headings[at])) for at in others)
        if len(totals) > 1 or not others or not (lanes or all(is_class(headings[at]) for at in others)):
            continue
        if totals and not (lanes or named):
            return {"flow": totals}
        spelled = {(units.stated_rate(headings[at]), units.stated_interval(headings[at])) for at in others}
        if len(spelled) == 1 and len(set(parts.values())) == len(parts) > 1:
            return {f"flow {number}" if number else "flow": [at] for number, at in enumerate(totals + others)}
    return {}


def _bare(heading: str) -> str:
    return " ".join(re.sub(_NO_LABEL, " ", words(heading)).split())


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
        label = label_of(headings[0])
        if "flow" not in options.columns and (label in (TRUCK, BUS) or re.fullmatch(_NO_MOTOR, label)):
            doubt = f"{quoted(headings[0])} is read as all traffic. Name the right column with --column flow=HEADING."
            table.notes.append(Caution(f"{table.source}: {doubt}"))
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
