"""The Ray runtime: a plan as one coordinator actor and an actor for each fleet, and other work as tasks."""

import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import cloudpickle
import psutil

from fleetshift.planning.base_case import Progress
from fleetshift.planning.plan import Job
from fleetshift.planning.results import PlanResult
from fleetshift.runtimes.ray_process import Batch, DriverProcess, Order
from roadnet.errors import InputError

DEADLINE_SECONDS = 600.0
"""For an actor's answer in one round. Its first answer includes its start and the compiling of its kernels."""
ACTOR_BYTES = 200 * 2**20
"""The least that an actor's process takes, with numpy, pandas and numba loaded."""
WORKING_COPIES = 30
"""The memory that a plan takes beyond that, as a multiple of its pickled inputs. It fits Chicago Sketch and Austin."""

Result = TypeVar("Result")

_shared: ContextVar[DriverProcess | None] = ContextVar("shared Ray driver", default=None)


@contextmanager
def session(address: str | None = None) -> Iterator[DriverProcess]:
    """Start Ray or join it, once for all runs with this address inside the block."""
    shared = _shared.get()
    if shared is not None and shared.address == address and shared.alive:
        yield shared
        return
    with DriverProcess(address) as driver:
        token = _shared.set(driver)
        try:
            yield driver
        finally:
            _shared.reset(token)


def announced_session(address: str | None, progress: Progress) -> AbstractContextManager[DriverProcess]:
    progress("Starting Ray" if address is None else "Joining the Ray cluster")
    return session(address)


def run(job: Job, address: str | None = None, *, deadline_seconds: float = DEADLINE_SECONDS) -> PlanResult:
    """Without `address`, Ray is started on loopback and stopped afterwards."""
    if address is None:
        require_memory(len(job.sources))
    # Checkpoints lie beside the output, which every node of a cluster must reach anyway.
    with TemporaryDirectory(prefix=".checkpoints-", dir=job.folder, ignore_cleanup_errors=True) as checkpoints:
        order = Order(
            base_case=pickled(job.base_case),
            sources={name: pickled(source) for name, source in job.sources.items()},
            folders={name: job.fleet_folder(name) for name in job.sources},
            masked=job.masked,
            checkpoints=Path(checkpoints).absolute(),
            working_folder=os.getcwd(),
            deadline_seconds=deadline_seconds,
        )
        with announced_session(address, job.progress) as driver:
            result: PlanResult = pickle.loads(driver.carry_out(order, job.progress))
    for name in result.summary["left_out"]:
        if (folder := job.fleet_folder(name)) and not (folder / "assignments.csv").exists():
            result.summary["notes"].append(f"{name} has no assignments.csv, since no actor could write its routes.")
    return result


def spread(
    driver: DriverProcess,
    work: Callable[[int], Iterator[str | Result]],
    parts: int,
    extra_bytes: int,
    progress: Progress,
) -> list[Result]:
    """All that `work` yields for each part, in their order. Text goes to `progress` instead, as it comes.

    A part claims a core and its memory, of which `extra_bytes` are for what it makes beside copies of its inputs.
    """
    packed = pickled(work)
    batch = Batch(packed, parts, ACTOR_BYTES + WORKING_COPIES * len(packed) + extra_bytes)
    return [pickle.loads(result) for result in driver.carry_out(batch, progress)]


def pickled(value: object, users_part: str = "The delay function") -> bytes:
    try:
        return bytes(cloudpickle.dumps(value))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"{users_part} cannot be sent to Ray ({error}). Use the local runtime.") from None


def require_memory(fleets: int) -> None:
    """Short of memory, Ray would kill actors, and the plan would leave their fleets out."""
    needed, free = (fleets + 1) * ACTOR_BYTES, psutil.virtual_memory().available
    if needed > free:
        raise InputError(
            f"Ray runs a process for each of the {fleets:,} fleets. That takes {needed / 2**30:,.1f} GiB or more, and "
            f"{free / 2**30:,.1f} GiB are free. Use --runtime local, or join a cluster with --ray-address."
        )
