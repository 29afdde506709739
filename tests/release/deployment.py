"""The city's coordinator and agents on loopback, each from whichever runner a test picks."""

import re
from collections import Counter
from contextlib import ExitStack

from tests.helpers.federation import PATIENCE
from tests.helpers.pki import make_pki
from tests.release.city import FLEETS, WINDOWS
from tests.release.lines import answering, dialling
from tests.release.recording import Turn
from tests.release.runners import wait_for

ANYWHERE = "/proc/self/cwd/scenario.toml"
"""A single plan's checkpoint is bound to the scenario's absolute path. On Linux, this one is the same in any folder."""


class Deployment:
    """Agents write below `out/fleets`, so `out` ends up like a local plan's folder. The keys in `pki` are fresh."""

    def __init__(self, pki, out, *, masked=False, windows=False, scenario="scenario.toml"):
        self.pki, self.out, self.jobs = pki, out, []
        if not pki.exists():
            make_pki(pki, FLEETS)
        self._coordinator = [scenario, "--join-timeout", PATIENCE, "--round-deadline", PATIENCE]
        self._agent = ["--trip-options", "trip-options.toml", "--wait", 5]
        if masked:
            self._coordinator += ["--masked"]
            self._agent += ["--require-masked"]
        if windows:
            self._coordinator += ["--windows", WINDOWS]
            self._agent += ["--windows", WINDOWS, "--compliance", 0.8]

    def coordinator(self, runner):
        """Returns its address."""
        places = ["--listen", "127.0.0.1:0", "--pki", self.pki / "planner", "--out", self.out]
        self.jobs.append(job := runner.start("coordinator", *self._coordinator, *places))
        return wait_for(lambda: re.search(r"Listening on (\S+:\d+)\s", job.output()), self.jobs)[1]

    def agents(self, runner, address, fleets=FLEETS):
        for fleet in fleets:
            own = ["--pki", self.pki / fleet, "--trips", f"{fleet}.csv", "--out", self.out / "fleets" / fleet]
            self.jobs.append(runner.start("agent", "--connect", address, *own, *self._agent))

    def finish(self):
        wait_for(lambda: all(job.code() == 0 for job in self.jobs), self.jobs)

    def run(self, runner):
        self.agents(runner, self.coordinator(runner))
        self.finish()

    def relay(self, runner, kill_at=None, in_step=True):
        """Run with every frame passing through here, and return the rounds.

        With `kill_at`, a kind of request and a count, all are killed as that request is on its way. Unless `in_step`, a
        request need not go to all fleets, and each turn is a round of its own.
        """
        with answering(self.pki / "planner", self.jobs) as (address, agents), ExitStack() as stack:
            self.agents(runner, address)
            address = self.coordinator(runner)
            wait_for(lambda: len(agents) == len(FLEETS), self.jobs)
            coordinator = {
                fleet: stack.enter_context(dialling(address, self.pki / fleet, agents[fleet].hello, self.jobs))
                for fleet in FLEETS
            }
            rounds, seen = [], Counter()
            while seen["end"] < (1 if in_step else len(FLEETS)):
                asked = (
                    FLEETS
                    if in_step
                    else wait_for(lambda: [f for f in FLEETS if coordinator[f].waiting][:1], self.jobs)
                )
                turns = [Turn(fleet, coordinator[fleet].receive_errand(), []) for fleet in asked]
                rounds.append(turns)
                (kind,) = {turn.kind for turn in turns}
                assert kind != "left_out", turns[0].head
                seen[kind] += 1
                if (kind, seen[kind]) == kill_at:
                    for job in self.jobs:
                        job.kill()
                    return rounds
                for turn in turns:
                    turn.agent.extend(ask(agents[turn.fleet], turn))
                    if kind != "welcome":
                        coordinator[turn.fleet].send(turn.agent)
            for line in agents.values():
                line.close()
            self.finish()
        return rounds


def ask(agent, turn):
    """What an agent says to the coordinator's part of a turn."""
    agent.send(turn.coordinator)
    return [agent.hello] if turn.kind == "welcome" else agent.receive()
