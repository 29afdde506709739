"""Trip tables in the TNTP format."""

from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np

from roadnet.errors import InputError
from roadnet.formats.flows import Flows
from roadnet.formats.tntp_text import TntpFile
from roadnet.support.arrays import Floats
from roadnet.tables.wording import counted, quoted


def read_tntp_flows(path: Path, encoding: str | None = None, check_totals: bool = True) -> Flows:
    file = TntpFile.read(path, encoding)
    words: list[str] = []
    entries = np.zeros(len(file.lines), dtype=np.int64)
    origin_words, origin_lines = [], []
    for line, text in enumerate(file.lines):
        parts = text.replace(":", " ").replace(";", " ").split()
        entries[line] = text.count(":")
        if len(parts) > 1 and parts[0].lower() == "origin":
            origin_words.append(parts[1])
            origin_lines.append(line)
            parts = parts[2:]
        if len(parts) != 2 * entries[line] or not origin_words:
            raise file.error(
                line,
                f'{quoted(" ".join(text.split()))} is neither "Origin 1" nor entries like "2 : 10.5;" below one. '
                "A value is missing, or the file is cut off.",
            )
        words += parts
    if not origin_words:
        raise InputError(f'{path}: has no "Origin" line. The file is cut off, or is not a TNTP trip table.')
    lines, block_lines = np.repeat(np.arange(len(entries)), entries), np.array(origin_lines)
    block_origins = file.whole(file.numbers(origin_words, block_lines, ("origin",))[:, 0], block_lines, "origin")
    origins = block_origins[np.searchsorted(block_lines, lines, side="right") - 1]
    destinations, volumes = file.numbers(words, lines, ("destination", "flow")).T
    if check_totals:
        _require_total(file, volumes, words[1:400:2])
    zones, ends = np.unique([origins, file.whole(destinations, lines, "destination")], return_inverse=True)
    ends = ends.reshape(2, -1).astype(np.int32)
    rows = np.array(file.line_numbers)[lines]
    flows = Flows(str(path), tuple(map(str, zones.tolist())), ends[0], ends[1], volumes, rows, row_word="line")
    return flows.take(volumes > 0)


def _require_total(file: TntpFile, volumes: Floats, samples: list[str]) -> None:
    """The entries must reach the stated total, give or take the rounding of both."""
    if (text := file.tags.get("TOTAL OD FLOW")) is None:
        return
    try:
        stated = Decimal(text)
        total_step = 10.0 ** int(stated.as_tuple().exponent)
    except (InvalidOperation, ValueError, OverflowError):
        raise InputError(f"{file.path}: <TOTAL OD FLOW> is {quoted(text)}, and must be a number.") from None
    decimals = max((len(word.partition(".")[2]) for word in samples), default=0)
    entry_step = 10.0**-decimals if decimals else 0.0
    allowed = (total_step + entry_step * np.sqrt(len(volumes))) / 2 + 1e-7 * volumes.sum()
    if abs(volumes.sum() - float(stated)) > allowed:
        advice = "The file is cut off, or the total" if volumes.sum() < stated else "The total"
        raise InputError(
            f"{file.path}: <TOTAL OD FLOW> is {text}, and the file holds {counted(volumes.sum(), 'trip')}. "
            f"{advice} needs correcting. To read it as it is, set check_totals = false under [demand]."
        )
