"""A Parquet file, or a folder of its parts as Spark, Hive and DuckDB write them."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from roadnet import limits
from roadnet.errors import InputError
from roadnet.tables.cells import CELL_BYTES, ROW_BYTES, Chooser, Sheet, plain
from roadnet.tables.sources import PAPERS, is_folder, names_in, opened, read_bytes, require_file
from roadnet.tables.wording import listed, printable, quoted

_SAMPLE_ROWS = 1000


def parts_of(path: Path) -> list[Path]:
    """A folder's files in the order of their names and numbers, without markers such as _SUCCESS. Or the one file."""
    if not is_folder(path):
        return [path]
    if any("_delta_log" in name for name in names_in(path)):
        raise InputError(
            f"{path}: this is a Delta table, whose parts may hold deleted rows. Export it as plain Parquet."
        )
    names = [name for name in names_in(path) if not re.search(r"(^|/)_[^=]*(/|$)|\.crc$", name)]
    names = [name for name in names if name.endswith(".parquet") or not re.search(PAPERS, name)]
    names.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
    return [part for name in names for part in (parts_of(path / name) if (path / name).is_dir() else [path / name])]


def read_parquet(path: Path, choose: Chooser) -> Sheet:
    """Rows are numbered from 1, through all parts. A folder such as `day=2024-03-05` is a column of its parts."""
    parts, rows, stored = parts_of(path), 0, Counter[str]()
    if (others := [part.name for part in parts if not require_file(part).startswith(b"PAR1")]) or not parts:
        found = f"It holds {listed(others, 4)}" if others else "It is empty"
        raise InputError(f"{path}: this is a folder, and a file is needed, or a folder of Parquet files only. {found}.")
    headings: list[str] = []
    for part in parts:
        with _open(part) as file:
            rows += file.metadata.num_rows
            for group in map(file.metadata.row_group, range(file.num_row_groups)):
                for chunk in map(group.column, range(group.num_columns)):
                    stored[chunk.path_in_schema] += chunk.total_uncompressed_size
            own = [*file.schema_arrow.names, *(key for key in _keys(part, path) if key not in file.schema_arrow.names)]
        headings = headings or own
        # Agencies add columns over the months, which matters only if they are read.
        if odd := sorted({headings[at] for at in choose(headings)} ^ {own[at] for at in choose(own)}):
            raise InputError(f"{part}: differs from {quoted(parts[0].name)} in the columns {listed(odd)}.")
    limits.ROWS.check(rows, path)
    wanted = {place: headings[place] for place in sorted(set(choose(headings)))}
    size = sum(stored[heading] for heading in wanted.values())
    limits.FILE_BYTES.check(size, f"{path}, unpacked")
    if rows > _SAMPLE_ROWS and wanted:
        # Text that repeats is stored once, so the first rows tell more than the stored size does.
        with _open(parts[0]) as file:
            own = [heading for heading in wanted.values() if heading in stored]
            for batch in islice(file.iter_batches(_SAMPLE_ROWS, columns=own), 1):
                size = max(size, rows * batch.nbytes // max(len(batch), 1))
    limits.require_memory(3 * size + rows * (ROW_BYTES + CELL_BYTES * len(wanted)), path)
    pieces = [_read_part(part, _keys(part, path), list(dict.fromkeys(wanted.values()))) for part in parts]
    try:
        table = pa.concat_tables(pieces, promote_options="permissive")
        columns = {place: plain(table.column(heading)) for place, heading in wanted.items()}
    except (pa.ArrowTypeError, pa.ArrowInvalid, pa.ArrowCapacityError, pa.ArrowNotImplementedError) as error:
        raise InputError(
            f"{path}: a column is too large, or its type differs between parts ({printable(str(error))})."
        ) from None
    return Sheet(str(path), headings, columns, np.arange(1, rows + 1))


def _keys(part: Path, folder: Path) -> dict[str, str | None]:
    pairs = (unquote(name).split("=", 1) for name in part.relative_to(folder).parts[:-1] if "=" in name)
    return {key: None if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in pairs}


def _read_part(part: Path, keys: dict[str, str | None], headings: list[str]) -> Any:
    with _open(part) as file:
        stored = [heading for heading in headings if heading in file.schema_arrow.names]
        table, rows = file.read(columns=stored, use_pandas_metadata=False), file.metadata.num_rows
        return pa.table(
            {
                heading: table.column(heading)
                if heading in stored
                else pa.repeat(pa.scalar(keys[heading], pa.string()), rows)
                for heading in headings
            }
        )


@contextmanager
def _open(part: Path) -> Iterator[Any]:
    from pyarrow.parquet import ParquetFile

    with opened(part) as stream:
        try:
            # Each step back in an archive's member would unpack it again.
            yield ParquetFile(stream if part.exists() else pa.BufferReader(read_bytes(part)))
        except MemoryError:
            raise
        except (pa.ArrowException, OSError, KeyError) as error:
            raise InputError(f"{part}: the Parquet file is damaged or cut off ({printable(str(error))}).") from None
