"""Unread columns whose words name a quantity that the table otherwise lacks, such as `thru_lanes` or `bpr_b`."""

import re
from collections.abc import Mapping

from roadnet.tables.table import Table
from roadnet.tables.units import words
from roadnet.tables.unread import dismissed
from roadnet.tables.wording import Caution, quoted

OF_LINKS = {
    "beta": r"(bpr |vdf )?(beta|power|exponent) ?\d*|(bpr|vdf) ?b",
    "alpha": r"(bpr |vdf )?(alpha|coef\w*) ?\d*|(bpr|vdf) ?[ab]",
    "lanes": r"(?!.*(bike|cycle|bus|turn|park|hov|per|width|cap))(.* )?lanes?( .*)?",
    "capacity": r"(.* )?cap(acity)?( .*)?",
    "allowed_uses": r"allow(ed)?( .*)?|(.* )?(access|permitted|uses|vehicle types)",
    "toll": r"(.* )?tolls?( .*)?",
    "direction": r"dir .*",
}
OF_NODES = {"zone_id": r"(taz|zone)( (id|no|number))?", "is_centroid": r"is (taz|zone)|centroid flag"}
OF_TRIPS = {"pce": r"(.* )?(pc[eu]s?|equivalents?)( .*)?"}
_STAND_INS = {"lanes": "vdf_cap", "capacity": "vdf_cap", "direction": "directed"}


def unread_headings(table: Table) -> list[str]:
    """But for those that the user has settled, or has been told of."""
    settled = dismissed(table, ()) | set(table.places.values())
    return [
        heading
        for place, heading in enumerate(table.headings)
        if place not in settled and not any(quoted(heading) in note for note in table.notes)
    ]


def doubt_unread(table: Table, hints: Mapping[str, str], key: str = "columns") -> list[str]:
    """A Caution for each. `hints` holds names, each with the words of a heading that may stand for it."""
    lacking = [name for name in hints if table.places.keys().isdisjoint((name, f"vdf_{name}", _STAND_INS.get(name)))]
    return [
        Caution(
            f"{table.source}: the column {quoted(heading)} is not read, and may be meant as {name}. If so, set {key} = "
            f"{{ {name} = {quoted(heading)} }}. If it does not matter, set ignore_columns = [{quoted(heading)}]."
        )
        for heading in unread_headings(table)
        if (name := next((name for name in lacking if re.fullmatch(hints[name], words(heading[:200]))), None))
    ]
