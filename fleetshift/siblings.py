"""Our other four packages have common names, so a user's own coordinator.py or protos/ can hide one."""

import pkgutil
import sys
from contextlib import suppress
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path

NAMES = ("roadnet", "protos", "org_agent", "coordinator")
_HOME = Path(__file__).resolve().parents[1]


def load_if_hidden() -> None:
    """Load all our modules while each name is ours, and then give the names back, so that both sides work.

    `from coordinator.x import y` finds a loaded module without looking at its package. So this package never says
    `from coordinator import x`.
    """
    hiding = {name: spec for name in NAMES if (spec := _spec_of(name)) and not _is_ours(spec)}
    ours = {name: spec for name in hiding if (spec := PathFinder.find_spec(name, [str(_HOME)]))}
    if not ours:
        return
    for name, spec in ours.items():
        _require_no_clash(hiding[name], spec)
    theirs = {name: sys.modules.pop(name) for name in ours if name in sys.modules}
    try:
        for name in filter(ours.__contains__, NAMES):
            sys.modules[name] = module = module_from_spec(ours[name])
            ours[name].loader.exec_module(module)  # type: ignore[union-attr]
        for name in NAMES:
            _import_all(name)
    finally:
        for name in ours:
            # Pickling imports a class's package by name, which would run the user's script a second time.
            if not _is_running_script(hiding[name]):
                sys.modules.pop(name, None)
        sys.modules.update(theirs)


def hides_ours(folder: str) -> bool:
    specs = (PathFinder.find_spec(name, [folder]) for name in NAMES)
    return any(spec.origin and not _is_ours(spec) for spec in specs if spec)


def _spec_of(name: str) -> ModuleSpec | None:
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None) or ModuleSpec(name, None)
    return find_spec(name)


def _is_ours(spec: ModuleSpec) -> bool:
    return spec.origin is not None and Path(spec.origin).resolve() == (_HOME / spec.name / "__init__.py").resolve()


def _is_running_script(spec: ModuleSpec) -> bool:
    script = getattr(sys.modules.get("__main__"), "__file__", None)
    return bool(script and spec.origin) and Path(str(script)).resolve() == Path(str(spec.origin)).resolve()


def _require_no_clash(theirs: ModuleSpec, ours: ModuleSpec) -> None:
    for part in pkgutil.iter_modules(ours.submodule_search_locations):
        name = f"{ours.name}.{part.name}"
        if found := PathFinder.find_spec(name, list(theirs.submodule_search_locations or ())):
            place = found.origin or next(iter(found.submodule_search_locations or ()))
            raise ImportError(
                f"{place} hides fleetshift's own module {name}. Rename it, or its folder {ours.name}.", name=name
            )


def _import_all(package: str) -> None:
    for part in pkgutil.iter_modules(import_module(package).__path__, f"{package}."):
        with suppress(ModuleNotFoundError):  # A fleet's install lacks the libraries of some.
            import_module(part.name)
            if part.ispkg:
                _import_all(part.name)
