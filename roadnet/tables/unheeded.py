"""Settings that had no effect on a table."""

from collections.abc import Mapping

from roadnet.tables.cells import heading_key
from roadnet.tables.options import TableFormat
from roadnet.tables.records import Records
from roadnet.tables.wording import Caution, quoted

_BECAUSE = {
    "time_zone": "no time states an offset or a zone, and so all count as local. If they are in UTC, set "
    'file_time_zone = "UTC"',
    "file_time_zone": "every time states its own offset, or is headed as local",
    "date_order": "no date starts with its day or month as a number",
    "time_numbers": "no time of day is a bare number",
    "decimal": "no number that is read holds a point or a comma",
    "encoding": "the file's format states its own",
}


def unheeded_settings(
    records: Records, options: TableFormat, chosen: Mapping[str, str | None], more: Mapping[str, str] | None = None
) -> list[str]:
    """A Caution for each. Call it once the table is read, with the options as the user gave them.

    `more` holds your own keys, each with why it would be idle. Add a key to `sheet.heeded` when you use it.
    """
    if not len(records):
        return []
    fields, keys = type(options).model_fields, set(map(heading_key, records.headings))
    idle = {
        key: why
        for key, why in {**_BECAUSE, **(more or {})}.items()
        if key in fields and getattr(options, key) != fields[key].default and key not in records.sheet.heeded
    }
    for name, heading in chosen.items():
        if heading is not None and records.places.get(name) not in records.sheet.used:
            idle[f"columns.{name}"] = f"nothing needs the column {quoted(heading)}"
    for heading in options.ignore_columns:
        if "*" not in heading and heading_key(heading) not in keys:
            idle[f"ignore_columns = [{quoted(heading)}]"] = "there is no such column"
    return [Caution(f"{records.source}: the setting {key} has no effect, since {why}.") for key, why in idle.items()]
