"""Line and bar charts, drawn as SVG when the page is written. All text is escaped; NaN leaves a gap."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from fleetshift.report.number_styles import number
from fleetshift.report.page import render
from roadnet.support.arrays import Floats

WIDTH, HEIGHT = 440, 270
LEFT, RIGHT, TOP, BOTTOM = 56, 420, 30, 224
LETTER_WIDTH = 7
MOST_DOTS = 40


@dataclass(frozen=True)
class Axis:
    """Round values that cover the data, and where they stand on the page."""

    ticks: Floats
    start: float
    end: float

    @staticmethod
    def covering(values: Floats, start: float, end: float) -> "Axis":
        finite = values[np.isfinite(values)]
        low, high = float(finite.min(initial=0)), float(finite.max(initial=0))
        if high - low < 1e-9:
            high = 1.0
        unit = 10.0 ** math.floor(math.log10((high - low) / 5))
        step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor * 6 >= high - low)
        if (finite == finite.round()).all():
            step = max(step, 1.0)
        multiples = np.arange(math.floor(low / step), math.ceil(high / step) + 1)
        return Axis((step * multiples).astype(float), start, end)

    def place(self, values: Floats) -> Floats:
        share: Floats = (values - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return (self.start + share * (self.end - self.start)).round(1)

    @property
    def labels(self) -> list[tuple[float, str]]:
        step = self.ticks[1] - self.ticks[0]
        unit, suffix = (1e6, "M") if step >= 5e5 else (1e3, "k") if step >= 1e4 else (1, "")
        decimals = max(0, -math.floor(math.log10(step / unit) + 1e-9))
        texts = [number(tick / unit, decimals) + suffix if tick else "0" for tick in self.ticks]
        return list(zip(self.place(self.ticks).tolist(), texts, strict=True))


class Mark(NamedTuple):
    """A point to pick out. A dot is named below and a ring above, so that the two can share a place."""

    name: str
    x: float
    y: float
    ring: bool = False


def line_chart(
    x: Sequence[float] | Sequence[str],
    series: Mapping[str, ArrayLike],
    *,
    title: str,
    x_label: str,
    y_label: str,
    marks: Sequence[Mark] = (),
) -> Markup:
    """A line per series. Numbers in `x` stand on a linear axis from 0; strings are spaced evenly, and take no marks."""
    table, y_axis = _table(series, len(x))
    placed = []
    names = [value if isinstance(value, str) else number(value) for value in x]
    if any(isinstance(value, str) for value in x):
        across, x_ticks = _categories(names)
    else:
        positions = np.asarray(x, dtype=float)
        x_axis = Axis.covering(positions, LEFT, RIGHT)
        across, x_ticks = x_axis.place(positions), x_axis.labels
        placed = [_placed(mark, x_axis, y_axis) for mark in marks]
    lines = []
    for values in table:
        path, dots, pen = "", [], "M"
        for name, value, left, top in zip(names, values, across, y_axis.place(values), strict=True):
            if math.isfinite(value):
                path += f"{pen}{left:g} {top:g}"
                dots.append({"x": left, "y": top, "name": name, "value": value})
            pen = "L" if math.isfinite(value) else "M"
        lines.append({"path": path, "dots": dots if len(dots) <= MOST_DOTS else []})
    return _draw(series, x_ticks, y_axis, lines=lines, marks=placed, title=title, x_label=x_label, y_label=y_label)


def bar_chart(
    categories: Sequence[str], series: Mapping[str, ArrayLike], *, title: str, x_label: str, y_label: str
) -> Markup:
    """A group of bars per category, one for each series. A bar shows its value where there is room."""
    centres, x_ticks = _categories(categories)
    table, y_axis = _table(series, len(categories))
    width = 0.8 * (RIGHT - LEFT) / max(table.size, 1)
    floor = y_axis.place(np.zeros(1))[0]
    labelled = LETTER_WIDTH * max(map(len, map(number, table.ravel().tolist())), default=0) <= width + 4
    bars = [
        [
            {
                "x": round(centre + (position - len(table) / 2) * width, 1),
                "y": min(top, floor),
                "width": round(width, 1),
                "height": round(abs(top - floor), 1),
                "name": name,
                "value": value,
                "labelled": labelled,
            }
            for name, value, centre, top in zip(categories, values, centres, y_axis.place(values), strict=True)
            if math.isfinite(value)
        ]
        for position, values in enumerate(table)
    ]
    return _draw(series, x_ticks, y_axis, bars=bars, title=title, x_label=x_label, y_label=y_label)


def _placed(mark: Mark, x_axis: Axis, y_axis: Axis) -> dict[str, object]:
    """Its name stands clear of a rising line, to the upper left or the lower right, but inside the axes."""
    x, y = (float(axis.place(np.array([value]))[0]) for axis, value in ((x_axis, mark.x), (y_axis, mark.y)))
    half = LETTER_WIDTH * len(mark.name) / 2
    name_x, name_y = (x - half, y - 13) if mark.ring else (x + half, y + 19)
    name_x = min(max(name_x, LEFT + half + 12), RIGHT - half + 12)
    if y > BOTTOM - 26:
        name_y = y - (28 if mark.ring else 12)
    return mark._asdict() | {"x": x, "y": y, "name_x": name_x, "name_y": name_y}


def _table(series: Mapping[str, ArrayLike], length: int) -> tuple[Floats, Axis]:
    table = np.array([np.asarray(values, dtype=float) for values in series.values()]).reshape(len(series), length)
    return table, Axis.covering(table, BOTTOM, TOP)


def _categories(names: Sequence[str]) -> tuple[Floats, list[tuple[float, str]]]:
    """Evenly spaced centres, with as many labels as fit."""
    room = (RIGHT - LEFT) / max(len(names), 1)
    centres = (LEFT + room * (np.arange(len(names)) + 0.5)).round(1)
    every = math.ceil((LETTER_WIDTH * max(map(len, names), default=0) + 10) / room)
    return centres, list(zip(centres.tolist(), names, strict=True))[::every]


def _draw(series: Mapping[str, ArrayLike], x_ticks: list[tuple[float, str]], y_axis: Axis, **values: object) -> Markup:
    box = {"width": WIDTH, "height": HEIGHT, "left": LEFT, "right": RIGHT, "bottom": BOTTOM}
    values = {"lines": [], "bars": [], "marks": []} | values
    return Markup(render("chart.html", box=box, names=list(series), x_ticks=x_ticks, y_ticks=y_axis.labels, **values))
