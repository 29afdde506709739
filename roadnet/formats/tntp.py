"""Networks and trip tables in the format of Transportation Networks for Research (TNTP)."""

from dataclasses import replace
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np

from roadnet import limits
from roadnet.demand import Demand
from roadnet.errors import InputError
from roadnet.formats.costs import StatedCosts, with_costs
from roadnet.formats.flows import Flows, join_zones, spread
from roadnet.formats.options import NetworkSettings, through_nodes
from roadnet.formats.projections import place_on_globe
from roadnet.formats.tntp_text import TntpFile, read_positions
from roadnet.network import Network
from roadnet.road_rules import RoadRules
from roadnet.streets import Streets
from roadnet.support.arrays import Floats, Ints
from roadnet.tables.text import find_file
from roadnet.tables.wording import counted, listed, quoted

NETWORK_FILE = r"(.*_)?net\.tntp"
TRIPS_FILE = r"(.*_)?trips\.tntp"
MINUTES_IN = {"minutes": 1.0, "hours": 60.0, "seconds": 1 / 60}
_COLUMNS = ("init_node", "term_node", "capacity", "length", "free_flow_time", "b", "power")


def read_tntp_network(
    folder: Path, time_unit: str = "minutes", settings: NetworkSettings | None = None, notes: list[str] | None = None
) -> Network:
    """A link's id is its row number from 1. Nodes 1 to NUMBER OF ZONES are the zones."""
    settings, notes = settings or NetworkSettings(path=folder), [] if notes is None else notes
    if time_unit not in MINUTES_IN:
        raise InputError(f"The time unit {quoted(time_unit)} is none of {listed(MINUTES_IN)}.")
    path = find_file(folder, NETWORK_FILE)
    if path is None:
        raise InputError(f"{folder}: holds no file named like NAME_net.tntp.")
    file = TntpFile.read(path)
    zones = file.count("NUMBER OF ZONES")
    limits.NODES.check(zones, path)
    _require_all_links(file)
    tail, head, capacity, lengths, free_time, alpha, power = file.columns(_COLUMNS).T.copy()
    lines = np.arange(len(tail))
    ends = np.concatenate([file.whole(tail, lines, "init_node"), file.whole(head, lines, "term_node")])
    nodes, positions = np.unique(np.concatenate([ends, np.arange(1, zones + 1)]), return_inverse=True)
    tails, heads, zone_nodes = np.split(positions.astype(np.int32), [len(lines), 2 * len(lines)])
    coordinates, declared_geographic = _coordinates(folder, nodes)
    first_through = file.count("FIRST THRU NODE", default=1)
    globe = place_on_globe(coordinates, tails, heads, "CRS84" * declared_geographic, settings, notes)
    tolls, road_types = _tolls_and_types(file)
    stated = StatedCosts(
        str(path), file.factor("TOLL FACTOR"), file.factor("DISTANCE FACTOR"), "cents", weighs_tolls=False
    )
    network = Network(
        link_ids=tuple(map(str, range(1, len(lines) + 1))),
        tail=tails,
        head=heads,
        capacity=_positive_capacity(file, capacity, free_time * alpha * power),
        free_minutes=free_time * MINUTES_IN[time_unit],
        alpha=alpha,
        power=power,
        node_ids=tuple(map(str, nodes.tolist())),
        through=through_nodes((nodes >= first_through) | (nodes == 0), zone_nodes, settings),
        zone_ids=tuple(map(str, range(1, zones + 1))),
        zone_nodes=zone_nodes,
        coordinates=coordinates,
        geographic=False,
        rules=with_costs(replace(RoadRules.none(len(lines)), tolls=tolls), lengths, stated, settings, notes),
        streets=Streets.straight(lengths, settings.length_unit or globe.unit_of(lengths, tails, heads), road_types),
    )
    return globe.placed(network)


def read_tntp_trips(path: Path, network: Network) -> Demand:
    """The table as the demand of one static hour."""
    return spread(join_zones(read_tntp_flows(path), network, notes=[]), hours=np.ones(1))


def read_tntp_flows(path: Path) -> Flows:
    file = TntpFile.read(path)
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
    _require_total(file, volumes, words[1:400:2])
    zones, ends = np.unique([origins, file.whole(destinations, lines, "destination")], return_inverse=True)
    ends = ends.reshape(2, -1).astype(np.int32)
    rows = np.array(file.line_numbers)[lines]
    flows = Flows(str(path), tuple(map(str, zones.tolist())), ends[0], ends[1], volumes, rows, row_word="line")
    return flows.take(volumes > 0)


def _require_all_links(file: TntpFile) -> None:
    stated, found = file.count("NUMBER OF LINKS"), len(file.lines)
    limits.LINKS.check(max(stated, found), file.path)
    if found != stated:
        file.columns(_COLUMNS)  # a stray line explains the count better
        advice = "The file is cut off, or the count" if found < stated else "The count"
        raise InputError(
            f"{file.path}: <NUMBER OF LINKS> is {stated}, and the file holds {found}. {advice} needs correcting."
        )
    if not found:
        raise InputError(f"{file.path}: the network has no links.")
    if ";" in file.lines[0] and ";" not in file.lines[-1] and len(file.lines[-1].split()) <= len(_COLUMNS):
        raise file.error(found - 1, 'the last link does not end in ";". The file is cut off.')


def _tolls_and_types(file: TntpFile) -> tuple[Floats, tuple[str, ...]]:
    """The ninth and tenth columns, where a file has them."""
    rests = [line.replace(";", " ").split()[8:10] for line in file.lines]
    width, lines = min(map(len, rests)), np.arange(len(rests))
    tolls = file.numbers([rest[0] for rest in rests], lines, ("toll",))[:, 0] if width else np.zeros(len(rests))
    return tolls, tuple(rest[1] for rest in rests) if width > 1 else ()


def _positive_capacity(file: TntpFile, capacity: Floats, congestible: Floats) -> Floats:
    """Capacity may be 0 only where the time does not depend on it."""
    blocked = np.flatnonzero((capacity == 0) & (congestible > 0))
    if len(blocked):
        raise file.error(
            int(blocked[0]),
            f"capacity is 0, so the time would be infinite (links: {listed(blocked + 1)}). "
            "Give a capacity, set b to 0 for a link that never congests, or remove the link.",
        )
    return np.where(capacity > 0, capacity, limits.UNLIMITED_CAPACITY)


def _coordinates(folder: Path, nodes: Ints) -> tuple[Floats, bool]:
    points, geographic = read_positions(folder)
    points = points[np.isin(points[:, 0], nodes)]
    coordinates = np.full((len(nodes), 2), np.nan)
    coordinates[np.searchsorted(nodes, points[:, 0])] = points[:, 1:]
    return coordinates, geographic and len(points) > 0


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
            f"{advice} needs correcting."
        )
