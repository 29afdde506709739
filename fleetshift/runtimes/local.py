"""The coordinator and every agent in one process."""

from collections.abc import Mapping
from dataclasses import replace

from fleetshift.planning.plan import Job, plan_with
from fleetshift.planning.results import PlanResult
from fleetshift.report.offer import offer_page
from org_agent.agent import FleetAgent
from org_agent.own_files import OwnFiles
from org_agent.privacy.disclosure import DisclosingAgent, DisclosureLog
from protos.messages import Reply, Request
from protos.transport import Fleets, Responder


class LocalFleets:
    """Calls each agent in turn. An agent's error is the user's own, so it is not caught."""

    def __init__(self, agents: Mapping[str, Responder]) -> None:
        self._agents = agents

    def ask(self, requests: Mapping[str, Request]) -> dict[str, Reply]:
        return {name: self._agents[name].handle(request) for name, request in requests.items()}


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
    result = plan_with(job.base_case, connect(agents, job.masked), masked=job.masked, progress=job.progress)
    return replace(result, read_assignments=lambda name: agents[name].assignments())
