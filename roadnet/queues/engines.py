"""The engines by name."""

from importlib.util import find_spec
from typing import Literal

from roadnet.errors import InputError
from roadnet.queues import spillback, sumo_engine, uxsim_engine
from roadnet.queues.day import Engine

EngineName = Literal["queue", "uxsim", "sumo"]
ENGINES: dict[str, Engine] = {"queue": spillback.drive, "uxsim": uxsim_engine.drive, "sumo": sumo_engine.drive}
TITLES = {"queue": "fleetshift's queue model", "uxsim": "UXsim", "sumo": "SUMO"}


def engine_named(name: str) -> Engine:
    if name not in ENGINES:
        raise InputError(f'The engine "{name}" is unknown. Choose "queue", "uxsim" or "sumo".')
    if (name == "uxsim" and find_spec("uxsim") is None) or (name == "sumo" and sumo_engine.sumo_program() is None):
        raise InputError(
            f'{TITLES[name]} is not installed. In fleetshift\'s folder, run pip install ".[{name}]", '
            "or use --engine queue."
        )
    return ENGINES[name]
