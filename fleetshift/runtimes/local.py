"""The coordinator and every agent in one process."""

from collections.abc import Mapping
from dataclasses import replace

from fleetshift.planning.plan import Job, plan_with
from fleetshift.planning.results import PlanResult
from fleetshift.report.offer import offer_page
from org_agent.agent import FleetAgent
from org_agent.own_files import OwnFiles
from org_agent.privacy.disclosure import DisclosingAgent, DisclosureLog
from protos.deal_messages import Account, Blend, Prune, Quote
from protos.messages import Assess, Begin, Commit, FindRoutes, NameRoutes, Reply, Request, RoundCounts, Step
from protos.transport import Fleets, Responder
from roadnet.paths.forest import is_large
from roadnet.support.memory import give_back_memory
from roadnet.support.threads import map_on_cores

SIDE_BY_SIDE = (Step, FindRoutes, NameRoutes, RoundCounts, Blend, Prune, Quote, Assess, Account, Commit)
"""Their answers do not depend on the order of the agents."""


class LocalFleets:
    """Calls the agents, on a large network on all cores. An agent's error is the user's own, so it is not caught."""

    def __init__(self, agents: Mapping[str, Responder]) -> None:
        self._agents, self._large, self._geographic = agents, False, False

    def ask(self, requests: Mapping[str, Request]) -> dict[str, Reply]:
        names, first = list(requests), next(iter(requests.values()), None)
        if isinstance(first, Begin):
            self._large, self._geographic = is_large(first.model.network), first.model.network.geographic
        if self._large and isinstance(first, Begin | NameRoutes | Quote | Commit):
            give_back_memory()
        alone = len(names)
        # Agents share their searches for via points, which are for one thread and depend on who searched before.
        if self._large and isinstance(first, SIDE_BY_SIDE) and not (self._geographic and isinstance(first, Commit)):
            alone = isinstance(first, Quote | Commit)  # The first agent then does work that the others share.

        def answer(name: str) -> Reply:
            return self._agents[name].handle(requests[name])

        return dict(zip(names, [*map(answer, names[:alone]), *map_on_cores(answer, names[alone:])], strict=True))


def connect(agents: Mapping[str, FleetAgent], masked: bool = False) -> Fleets:
    """Put these agents behind their masks, if any, and give those with an output folder a disclosure log."""
    stacks: dict[str, Responder] = dict(agents)
    if masked:
        from org_agent.privacy.masking import MaskingAgent

        stacks = {name: MaskingAgent(stack, name, require_masked=True) for name, stack in stacks.items()}
    for name, agent in agents.items():
        if agent.out is not None:
            stacks[name] = DisclosingAgent(stacks[name], DisclosureLog(agent.out, name))
    if masked:
        from coordinator.service.masking import MaskedFleets

        return MaskedFleets(LocalFleets(stacks))
    return LocalFleets(stacks)


def run(job: Job) -> PlanResult:
    agents = {
        name: FleetAgent(name, source, job.fleet_folder(name), files=OwnFiles(offer_page))
        for name, source in job.sources.items()
    }
    fleets = connect(agents, job.masked)
    result = plan_with(job.base_case, fleets, masked=job.masked, progress=job.progress, interruption=job.interruption)
    return replace(result, read_assignments=lambda name: agents[name].assignments())
