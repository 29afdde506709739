"""One Ray start for many tests, and faults that strike inside an actor's process at a set point."""

import logging
import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

from fleetshift.planning.base_case import BaseCase
from fleetshift.runtimes import ray_runtime
from protos.wire import journal
from roadnet.delay import BPR
from roadnet.support.files import take_lock
from roadnet.support.threads import cores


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
class StaleLock:
    """Wherever it is unpickled, the next journal finds its lock held at the first try, as by a dead node."""

    mark: Path

    def __setstate__(self, state):
        vars(self).update(state)

        def held_once(path):
            journal.take_lock = take_lock
            with self.mark.open("a") as mark, take_lock(path):
                mark.write("refused\n")
                return take_lock(path)

        journal.take_lock = held_once


@dataclass(frozen=True)
class DeadlyPolicy:
    """Accepts every offer, but kills its process at the first one of window 2. It notes the process of each."""

    notes: Path
    lock: StaleLock

    def __call__(self, offer):
        dies = offer.window == 2 and "2 " not in self.notes.read_text()
        with self.notes.open("a") as notes:
            notes.write(f"{offer.window} {os.getpid()}\n")
        if dies:
            os.kill(os.getpid(), signal.SIGKILL)
        logging.getLogger("fleetshift.agent").warning("offered in window %d", offer.window)
        return True


class MeetingDelay(BPR):
    """BPR. Each worker that unpickles it waits for a second one, so a study must run side by side."""

    def __init__(self, marks):
        self.marks = marks

    def __setstate__(self, state):
        vars(self).update(state)
        (self.marks / f"worker {os.getpid()}").touch()
        wait_for(lambda: len(list(self.marks.glob("worker *"))) >= min(2, cores()))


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
    lock: StaleLock

    def problem(self, *arguments):
        from fleetshift.runtimes.ray_actors import ActorCarrier

        self.fault.arm(ActorCarrier, "deliver")
        return super().problem(*arguments)
