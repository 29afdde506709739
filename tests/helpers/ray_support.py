"""One Ray start for many tests, and faults that strike inside an actor's process at a set point."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

from fleetshift.planning.base_case import BaseCase
from fleetshift.runtimes import ray_runtime


@pytest.fixture(scope="module")
def shared_ray():
    """While this lasts, every local Ray run uses the same instance. Mark its users `xdist_group("ray")`."""
    with ray_runtime.session() as driver:
        yield driver


def wait_for(condition, seconds=300):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.05)


@dataclass(frozen=True)
class WatchedSource:
    """Notes which process reads the trips, then holds the run until the file "go on" appears."""

    source: object
    marks: Path

    def __call__(self, network, horizon):
        (self.marks / f"reader {os.getpid()}").write_text(psutil.Process().cmdline()[0].strip())
        wait_for((self.marks / "go on").exists)
        return self.source(network, horizon)


@dataclass(frozen=True)
class Fault:
    """Strikes after each of the numbered calls of a method, once, and leaves a file as its mark."""

    marks: Path
    calls: tuple[int, ...]
    for_good: bool = False
    hang: bool = False

    def arm(self, owner, method):
        original, count = getattr(owner, method), iter(range(1, 10**6))

        def faulty(*arguments):
            result, number = original(*arguments), next(count)
            mark = self.marks / f"{owner.__name__}-{number}"
            if number in self.calls and not mark.exists():
                mark.touch()
                if self.for_good:
                    import ray

                    ray.kill(ray.get_runtime_context().current_actor, no_restart=True)
                if self.hang or self.for_good:
                    time.sleep(3600)
                os.kill(os.getpid(), signal.SIGKILL)
            return result

        setattr(owner, method, faulty)


@dataclass(frozen=True)
class FaultySource:
    """The reply is logged, but neither checkpointed nor sent."""

    source: object
    fault: Fault

    def __call__(self, network, horizon):
        from org_agent.privacy.disclosure import DisclosingAgent

        self.fault.arm(DisclosingAgent, "handle")
        return self.source(network, horizon)


@dataclass(frozen=True, eq=False)
class FaultyBaseCase(BaseCase):
    """The fleets have answered a round that the coordinator has not checkpointed."""

    fault: Fault

    def problem(self, *arguments):
        from fleetshift.runtimes.ray_actors import ActorCarrier

        self.fault.arm(ActorCarrier, "deliver")
        return super().problem(*arguments)
