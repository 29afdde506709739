"""Google's encoded polylines: steps in latitude and longitude by turns, in 1e-5 degrees, five bits to a letter."""

from itertools import pairwise

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from roadnet.lines import Lines
from roadnet.support.arrays import Floats, Ints
from roadnet.support.compiled import kernel
from roadnet.tables.cells import Column

ENCODED = "^[?-~]+$"


def encode_lines(lines: Lines) -> list[str]:
    letters, starts = _encode(lines.starts, np.rint(lines.points * 1e5).astype(np.int64))
    text = letters.tobytes().decode()
    return [text[start:end] for start, end in pairwise(starts.tolist())]


def decode_lines(texts: Column) -> Lines:
    """A text that is no polyline, or is cut off, gives a line without points."""
    texts = texts.cast(pa.large_string())
    starts = np.frombuffer(texts.buffers()[1], np.int64)[texts.offset :][: len(texts) + 1]
    return Lines(*_decode(np.frombuffer(texts.buffers()[2] or b"", np.uint8), starts))


@kernel
def _encode(line_starts: Ints, points: Ints) -> tuple[NDArray[np.uint8], Ints]:
    letters, starts, size = np.empty(14 * len(points), np.uint8), np.zeros(len(line_starts), np.int64), 0
    for line in range(len(line_starts) - 1):
        for point in range(line_starts[line], line_starts[line + 1]):
            for axis in (1, 0):
                step = points[point, axis] - (points[point - 1, axis] if point > line_starts[line] else 0)
                value = ~(step << 1) if step < 0 else step << 1
                while value >= 32:
                    letters[size], value, size = 95 + (value & 31), value >> 5, size + 1
                letters[size], size = 63 + value, size + 1
        starts[line + 1] = size
    return letters[:size], starts


@kernel
def _decode(letters: NDArray[np.uint8], text_starts: Ints) -> tuple[Ints, Floats]:
    starts, points = np.zeros(len(text_starts), np.int64), np.empty((len(letters) // 2, 2))
    for line in range(len(starts) - 1):
        latitude = longitude = steps = bits = shift = 0
        for at in range(text_starts[line], text_starts[line + 1]):
            letter = np.int64(letters[at]) - 63
            if not 0 <= letter < 64 or shift > 30:
                shift = 1
                break
            bits, shift = bits | int(letter & 31) << shift, shift + 5
            if letter < 32:
                step = ~(bits >> 1) if bits & 1 else bits >> 1
                latitude, longitude = latitude + step * (1 - steps % 2), longitude + step * (steps % 2)
                if steps % 2:
                    point = starts[line] + steps // 2
                    points[point, 0], points[point, 1] = longitude / 1e5, latitude / 1e5
                steps, bits, shift = steps + 1, 0, 0
        starts[line + 1] = starts[line] + (steps // 2 if shift == 0 and steps % 2 == 0 else 0)
    return starts, points[: starts[-1]]
