"""Programs that import a module by an earlier path keep working. The project itself uses no such path."""

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

_HOMES = {
    "coordinator.budget_price": "coordinator.solver.budget_price",
    "coordinator.carry": "coordinator.ledger.carry",
    "coordinator.checkpoint": "coordinator.service.checkpoint",
    "coordinator.counts": "coordinator.solver.route_counts",
    "coordinator.fast": "coordinator.solver.fast",
    "coordinator.ledger": "coordinator.ledger.database",
    "coordinator.ledger_rows": "coordinator.ledger.rows",
    "coordinator.ledger_schema": "coordinator.ledger.schema",
    "coordinator.masking": "coordinator.service.masking",
    "coordinator.objective": "coordinator.solver.objective",
    "coordinator.observation": "coordinator.ledger.observation",
    "coordinator.panel": "coordinator.solver.validated_fleets",
    "coordinator.paper": "coordinator.solver.paper",
    "coordinator.paper_blocks": "coordinator.solver.paper_blocks",
    "coordinator.problem": "coordinator.solver.problem",
    "coordinator.projection": "coordinator.solver.projection",
    "coordinator.relaxed": "coordinator.solver.relaxed",
    "coordinator.server": "coordinator.service.server",
    "coordinator.settings": "coordinator.solver.settings",
    "coordinator.switchboard": "coordinator.service.connections",
    "fleetshift.checking": "fleetshift.scenario.checking",
    "fleetshift.commands.options": "fleetshift.commands.arguments",
    "fleetshift.console": "fleetshift.commands.console",
    "fleetshift.demo": "fleetshift.demo.city",
    "fleetshift.detectors": "fleetshift.scenario.detectors",
    "fleetshift.inputs": "fleetshift.scenario.inputs",
    "fleetshift.operating.agent_flags": "fleetshift.runtimes.agent_flags",
    "fleetshift.operating.loop": "fleetshift.operating.loop",
    "fleetshift.operating.printing": "fleetshift.commands.ledger_printing",
    "fleetshift.operating.settings": "fleetshift.scenario.conduct",
    "fleetshift.operating.simulation": "fleetshift.operating.local",
    "fleetshift.output": "fleetshift.planning.staging fleetshift.report.writing",
    "fleetshift.planning": "fleetshift.planning.plan",
    "fleetshift.report": "fleetshift.report.writing",
    "fleetshift.report.formats": "fleetshift.report.number_styles",
    "fleetshift.report.study": "fleetshift.studies.page",
    "fleetshift.report.windows": "fleetshift.operating.page",
    "fleetshift.results": "fleetshift.planning.results",
    "fleetshift.runtimes.grpc_coordinator": "fleetshift.runtimes.grpc_coordinator",
    "fleetshift.sampling": "fleetshift.scenario.sampling",
    "fleetshift.scenario": "fleetshift.scenario.settings",
    "fleetshift.setting": "fleetshift.planning.base_case",
    "fleetshift.studies.printing": "fleetshift.commands.study_printing",
    "fleetshift.summary": "fleetshift.planning.summary",
    "org_agent.assignment": "org_agent.solver.trip_routes",
    "org_agent.operating.archives": "org_agent.archives",
    "roadnet.queues.cache_lines": "roadnet.support.cache_lines",
    "org_agent.audit": "org_agent.privacy.audit",
    "org_agent.checkpoint": "org_agent.service.checkpoint",
    "org_agent.client": "org_agent.service.client",
    "org_agent.dealing": "org_agent.solver.dealing",
    "org_agent.diagnosis": "org_agent.service.diagnosis",
    "org_agent.disclosure": "org_agent.privacy.disclosure",
    "org_agent.driven_files": "org_agent.operating.driven_files",
    "org_agent.groups": "org_agent.solver.groups",
    "org_agent.history": "org_agent.operating.history",
    "org_agent.masking": "org_agent.privacy.masking",
    "org_agent.moves": "org_agent.solver.fractional_cells",
    "org_agent.observation": "org_agent.operating.observation",
    "org_agent.paper": "org_agent.solver.paper",
    "org_agent.paper_blocks": "org_agent.solver.paper_blocks",
    "org_agent.participant": "org_agent.service.participant",
    "org_agent.policy": "org_agent.operating.policy",
    "org_agent.pricing": "org_agent.solver.pricing",
    "org_agent.relaxation": "org_agent.solver.relaxation",
    "org_agent.route_book": "org_agent.solver.route_book",
    "org_agent.step_kernels": "org_agent.solver.step_kernels",
    "org_agent.trip_files": "org_agent.trips.files",
    "org_agent.trip_options": "org_agent.trips.options",
    "org_agent.trip_places": "org_agent.trips.places org_agent.trips.columns",
    "org_agent.trips": "org_agent.trips.records",
    "org_agent.window_trips": "org_agent.operating.window_trips",
    "org_agent.windows": "org_agent.operating.window_agent",
    "protos.calls": "protos.wire.calls",
    "protos.codec": "protos.wire.codec",
    "protos.credentials": "protos.security.credentials",
    "protos.digest": "protos.wire.digest",
    "protos.fixed_point": "protos.security.fixed_point",
    "protos.framing": "protos.wire.framing",
    "protos.journal": "protos.wire.journal",
    "protos.masks": "protos.security.masks",
    "protos.paper_cut": "protos.rules.paper_cut",
    "protos.pki": "protos.security.pki",
    "protos.schema": "protos.wire.schema",
    "protos.tariff": "protos.rules.tariff",
    "protos.validation": "protos.wire.validation",
    "roadnet.arrays": "roadnet.support.arrays",
    "roadnet.assignment": "roadnet.equilibrium.assignment",
    "roadnet.bundle": "roadnet.equilibrium.bundle",
    "roadnet.columns": "roadnet.paths.columns",
    "roadnet.compiled": "roadnet.support.compiled",
    "roadnet.convergence": "roadnet.equilibrium.convergence",
    "roadnet.driving": "roadnet.equilibrium.driving",
    "roadnet.equilibrium": "roadnet.equilibrium.solve roadnet.paths.search",
    "roadnet.files": "roadnet.support.files",
    "roadnet.formats.headings": "roadnet.tables.headings",
    "roadnet.formats.ids": "roadnet.tables.ids",
    "roadnet.formats.numbers": "roadnet.tables.numbers",
    "roadnet.formats.settings": "roadnet.tables.toml_files",
    "roadnet.formats.sheets": "roadnet.tables.sheets",
    "roadnet.formats.text": "roadnet.tables.text",
    "roadnet.formats.times": "roadnet.tables.times",
    "roadnet.formats.windows": "roadnet.tables.timeline",
    "roadnet.formats.wording": "roadnet.tables.wording",
    "roadnet.formats.writing": "roadnet.tables.writing",
    "roadnet.graph": "roadnet.paths.graph",
    "roadnet.hashing": "roadnet.support.hashing roadnet.paths.fingerprints",
    "roadnet.heap": "roadnet.support.heap",
    "roadnet.loading": "roadnet.paths.loading",
    "roadnet.mixing": "roadnet.support.mixing",
    "roadnet.moves": "roadnet.equilibrium.moves",
    "roadnet.names": "protos.rules.fleet_names",
    "roadnet.rounding": "protos.rules.rounding",
    "roadnet.rounding_kernels": "protos.rules.rounding_kernels",
    "roadnet.search": "roadnet.paths.search",
    "roadnet.settling": "roadnet.equilibrium.settling",
    "roadnet.shifting": "roadnet.equilibrium.shifting",
    "roadnet.store": "roadnet.equilibrium.store",
    "roadnet.tables": "roadnet.tables.table roadnet.tables.options roadnet.tables.times roadnet.tables.writing",
    "roadnet.threads": "roadnet.support.threads",
    "roadnet.tntp": "roadnet.formats.tntp",
    "roadnet.trees": "roadnet.paths.trees",
}
"""Each former module, and the modules that now hold its names."""

_RENAMED = {
    "Assignment": "TripRoutes",
    "Errand": "Delivery",
    "Line": "Mailbox",
    "Meeting": "WindowFleets",
    "Moves": "FractionalCells",
    "Outcome": "Convergence",
    "Panel": "ValidatedFleets",
    "Setting": "BaseCase",
    "Switchboard": "AgentConnections",
    "Venue": "CoordinatorFlags",
}


def keep_former_paths(module: str) -> None:
    """Let former paths be imported, and let `module` answer for the names that it once held."""
    if _FINDER not in sys.meta_path:
        sys.meta_path.append(_FINDER)
    if module in _HOMES:
        vars(sys.modules[module])["__getattr__"] = partial(_look_up, module)


def _look_up(module: str, name: str) -> object:
    # `from package import submodule` asks here first, and must not load the others.
    submodule = "__path__" in vars(sys.modules[module]) and find_spec(f"{module}.{name}")
    if not submodule and (name == "__all__" or not name.startswith("__")):
        homes = [vars(import_module(home)) for home in _HOMES[module].split()]
        names = {key: value for home in reversed(homes) for key, value in home.items()}
        if name == "__all__":
            return [key for key in names if not key.startswith("_")]
        for key in (name, _RENAMED.get(name)):
            if key in names:
                return names[key]
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _Finder:
    """Asked last, so only for a module that has no file."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _HOMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        keep_former_paths(module.__name__)


_FINDER = _Finder()
