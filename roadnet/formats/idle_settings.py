"""Settings that have no effect. Whoever wrote one expects something that does not happen."""

import re

import numpy as np
from pydantic import BaseModel

from roadnet.formats.options import NetworkSettings
from roadnet.network import Network
from roadnet.road_rules import RoadRules

_OF_DELAY = {"conical": ("conical_alpha",), "akcelik": ("akcelik_j", "akcelik_hours")}


def note_idle(settings: BaseModel, keys: tuple[str, ...], source: object, reason: str, notes: list[str]) -> None:
    """`reason` is why `keys` do nothing. Only those that differ from their defaults are named."""
    fields, table = type(settings).model_fields, "network" if isinstance(settings, NetworkSettings) else "demand"
    idle = [key for key in keys if getattr(settings, key) != fields[key].get_default(call_default_factory=True)]
    if idle:
        verb = "have" if len(idle) > 1 else "has"
        notes.append(f"{source}: {', '.join(idle)} under [{table}] {verb} no effect, since {reason}.")


def of_all_files(said: list[list[str]]) -> list[str]:
    """The notes on files that share their settings. A setting is idle only if it is so for each of them."""

    def setting(note: str) -> str | None:
        return found[1] if (found := re.search(r".*: (.+?) no effect, since", note)) else None

    idle = [set(map(setting, notes)) | {None} for notes in said]
    return [note for notes in said for note in notes if all(setting(note) in own for own in idle)]


def note_idle_rules(settings: NetworkSettings, network: Network, notes: list[str]) -> None:
    """`settings` are as the scenario states them, without the day and the vehicles that its other tables imply."""
    rules = network.rules or RoadRules.none(0)
    idle = {keys: f'delay is not "{name}"' for name, keys in _OF_DELAY.items() if settings.delay != name}
    if not len(rules.timetable):
        idle["day",] = "no rule depends on the time of day"
    if not (rules.barred.any() or rules.timetable.barred.any()):
        idle["vehicles",] = "all vehicles may drive every link"
    if np.isnan(network.coordinates).all():
        idle["crs",] = "the nodes have no coordinates"
    for keys, reason in idle.items():
        note_idle(settings, keys, settings.path, reason, notes)
