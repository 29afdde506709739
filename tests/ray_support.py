"""One Ray start for many tests, and faults that strike inside an actor's process at a set point."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from fleetshift.runtimes import ray_runtime
from fleetshift.setting import Setting


@pytest.fixture(scope="module")
def shared_ray():
    """While this lasts, every local Ray run uses the same instance. Mark its users `xdist_group("ray")`."""
    with ray_runtime.session() as driver:
        yield driver


@dataclass(frozen=True)
class Fault:
    """Strikes after each of the numbered calls of a method, once, or for ever if `again`. Marks files as it does."""

    marks: Path
    calls: tuple[int, ...]
    again: bool = False
    hang: bool = False

    def arm(self, owner, method):
        original, count = getattr(owner, method), iter(range(1, 10**6))

        def faulty(*arguments):
            result, number = original(*arguments), next(count)
            mark = self.marks / f"{owner.__name__}-{number}"
            if number in self.calls and (self.again or not mark.exists()):
                mark.touch()
                time.sleep(3600) if self.hang else os.kill(os.getpid(), signal.SIGKILL)
            return result

        setattr(owner, method, faulty)


@dataclass(frozen=True)
class FaultySource:
    """The reply is logged, but neither checkpointed nor sent."""

    source: object
    fault: Fault

    def __call__(self, network, horizon):
        from org_agent.disclosure import DisclosingAgent

        self.fault.arm(DisclosingAgent, "handle")
        return self.source(network, horizon)


@dataclass(frozen=True, eq=False)
class FaultySetting(Setting):
    """The fleets have answered a round that the coordinator has not checkpointed."""

    fault: Fault

    def problem(self, *arguments):
        from fleetshift.runtimes.ray_actors import ActorCarrier

        self.fault.arm(ActorCarrier, "deliver")
        return super().problem(*arguments)
