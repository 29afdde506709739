"""The public names of whichever fleetshift is imported. As a script, it writes them to the file that it is given.

It imports nothing from tests, so that a release's own interpreter can run it.
"""

import dataclasses
import inspect
import json
import pkgutil
import sys
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import typer
from pydantic import BaseModel

import fleetshift
import protos.generated
from fleetshift.cli import app

REQUIRED = "required"
PACKAGES = {"fleetshift", "coordinator", "org_agent", "protos", "roadnet"}
# The docs name these paths. They are text, so that no refactoring tool moves them along with the code.
DOCUMENTED_MODULE = "roadnet.delay"
DOCUMENTED = (
    "roadnet.equilibrium.solve_equilibrium",
    "roadnet.arrays.dot",
    "coordinator.negotiation.Negotiation",
    "org_agent.agent.FleetAgent",
)


def public_paths():
    members = vars(import_module(DOCUMENTED_MODULE)).items()
    own = [name for name, value in members if getattr(value, "__module__", "") == DOCUMENTED_MODULE and name[0] != "_"]
    return [
        *(f"fleetshift.{name}" for name in fleetshift.__all__),
        *(f"{DOCUMENTED_MODULE}.{name}" for name in own),
        *DOCUMENTED,
    ]


def python_names(paths):
    """Leaves out those that are gone."""
    found = {}
    for path in paths:
        module, _, name = path.rpartition(".")
        try:
            value = getattr(import_module(module), name)
        except (ImportError, AttributeError):
            continue
        found[path] = _class(value) if inspect.isclass(value) else signature(value)
    return found


def _class(kind):
    exported = [getattr(fleetshift, name) for name in fleetshift.__all__]
    bases = [base for base in kind.__mro__[1:-1] if base in exported or base.__module__ == "builtins"]
    described, attributes = {"(bases)": [base.__name__ for base in bases]}, set(getattr(kind, "_fields", ()))
    if issubclass(kind, BaseModel):
        attributes |= kind.model_fields.keys()
        if kind is not fleetshift.Scenario:  # Its keys have a section of their own.
            described["(constructor)"] = settings_keys(kind)
    elif not issubclass(kind, Exception):
        constructor = signature(kind)
        if not any(name.startswith("_") for name in constructor):  # Such a class is only ever returned.
            described["(constructor)"] = constructor
    if dataclasses.is_dataclass(kind):
        attributes |= {field.name for field in dataclasses.fields(kind)}
    for base in kind.__mro__:
        if base.__module__.partition(".")[0] in PACKAGES:
            for name, member in vars(base).items():
                if isinstance(member, property | cached_property):
                    attributes.add(name)
                elif name[0] != "_" and inspect.isroutine(member) and name not in attributes:
                    described[name] = signature(getattr(kind, name))
    described["(to override)"] = dict.fromkeys(sorted(getattr(kind, "__abstractmethods__", ())), REQUIRED)
    return described | {"(attributes)": sorted(name for name in attributes if name[0] != "_")}


def signature(function):
    parameters = inspect.signature(getattr(function, "py_func", function)).parameters.values()
    described = {"(order)": [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD and p.name != "self"]}
    for p in parameters:
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            described["*" if p.kind is p.VAR_POSITIONAL else "**"] = "any"
        elif p.name != "self":
            name = f"{p.name}, /" if p.kind is p.POSITIONAL_ONLY else p.name
            described[name] = REQUIRED if p.default is p.empty else _default(p.default)
    return described


def _default(value):
    """Without addresses, and without the names of internal functions."""
    if isinstance(value, Path):
        return repr(value.as_posix())
    if isinstance(value, float) and value.is_integer():
        return repr(int(value))
    if value is None or isinstance(value, str | int | float | tuple | list | dict):
        return repr(value)
    if isinstance(value, BaseModel):
        return f"a table of {value.model_dump(exclude_defaults=True) or 'defaults'}"
    return "a function" if inspect.isroutine(value) else f"{type(value).__name__}()"


def settings_keys(model):
    described, choices = {}, {}
    for name, field in model.model_fields.items():
        key = field.alias or name
        described[key] = REQUIRED if field.is_required() else _default(field.get_default(call_default_factory=True))
        if allowed := _choices(field.annotation):
            choices[key] = allowed
        for part in _parts(field.annotation):
            if inspect.isclass(part) and issubclass(part, BaseModel):
                described[f"[{key}]"] = settings_keys(part)
    return described | {"(choices)": choices}


def _choices(annotation):
    return [choice for part in _parts(annotation) if get_origin(part) is Literal for choice in get_args(part)]


def _parts(annotation):
    yield annotation
    for part in get_args(annotation):
        yield from _parts(part)


def commands(command=None, name="fleetshift"):
    command = command or typer.main.get_command(app)
    own = {"(order)": [], "(switches)": [], "(repeatable)": [], "(choices)": {}}
    for parameter in command.params:
        keys = [*parameter.opts, *parameter.secondary_opts]
        if parameter.param_type_name == "argument":
            keys = [parameter.metavar or parameter.name.upper()]
            own["(order)"] += keys
        for key in keys:
            own[key] = REQUIRED if parameter.required else _default(parameter.default)
            own["(switches)"] += [key] if getattr(parameter, "is_flag", False) else []
            own["(repeatable)"] += [key] if parameter.multiple else []
            if choices := _choices(get_type_hints(command.callback)[parameter.name]):
                own["(choices)"][key] = choices
    described = {name: own}
    for word, child in getattr(command, "commands", {}).items():
        described |= commands(child, f"{name} {word}")
    return described


def wire():
    described = {}
    for module in pkgutil.walk_packages(protos.generated.__path__, "protos.generated."):
        if module.name.endswith("_pb2"):
            file = import_module(module.name).DESCRIPTOR
            for message in file.message_types_by_name.values():
                described[message.full_name] = {field.name: _field(field) for field in message.fields}
            for enum in file.enum_types_by_name.values():
                described[enum.full_name] = {value.name: value.number for value in enum.values}
            for service in file.services_by_name.values():
                described[service.full_name] = {method.name: _method(method) for method in service.methods}
    return described


def _field(field):
    named = field.message_type or field.enum_type
    scalars = {getattr(field, name): name[5:].lower() for name in dir(field) if name.startswith("TYPE_")}
    words = [field.number, "repeated" * field.is_repeated, named.name if named else scalars[field.type]]
    for option, value in field.GetOptions().ListFields():
        words.append(option.enum_type.values_by_number[value].name if option.enum_type else option.name * value)
    return " ".join(str(word) for word in words if word)


def _method(method):
    request, reply = "stream " * method.client_streaming, "stream " * method.server_streaming
    return f"{request}{method.input_type.name} -> {reply}{method.output_type.name}"


def describe(paths):
    return {
        "exports": {"fleetshift.__all__": sorted(fleetshift.__all__)},
        "python": python_names(paths),
        "commands": commands(),
        "scenario": settings_keys(fleetshift.Scenario),
        "wire": wire(),
    }


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(describe(public_paths())))
