"""Independent parts of one piece of work, as tasks side by side on all nodes."""

import pickle
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import ray
from ray.exceptions import OutOfMemoryError, RayError, RayTaskError

from fleetshift.runtimes.ray_actors import RESTARTS, cause_of, unpickled
from fleetshift.runtimes.ray_process import Batch
from roadnet.errors import FleetshiftError, InputError

_work_of = lru_cache(1)(unpickled)
"""A worker's next part finds what the last one has cached on the inputs."""


def do_part(work: bytes, part: int) -> Iterator[str | bytes]:
    for step in _work_of(work)(part):
        yield step if isinstance(step, str) else pickle.dumps(step)


def spread(batch: Batch, send: Callable[[object], None]) -> list[bytes]:
    """The results in the order of the parts. Progress is sent as it comes, and the first error stops the rest."""
    options = {"num_cpus": 1, "memory": min(batch.bytes_each, _most_memory()), "max_retries": RESTARTS}
    task: Any = ray.remote(do_part).options(**options, scheduling_strategy="SPREAD")
    work = ray.put(batch.work)
    results: dict[Any, list[bytes]] = {task.remote(work, part): [] for part in range(batch.parts)}
    running = list(results)
    try:
        while running:
            stream: Any = ray.wait(running)[0][0]
            if (found := next(stream, None)) is None:
                running.remove(stream)
            elif isinstance(step := ray.get(found), str):
                send(step)
            else:
                results[stream].append(step)
    except RayTaskError as error:
        raise cause_of(error) from None
    except OutOfMemoryError:
        raise MemoryError from None
    except RayError:
        raise FleetshiftError(f"A worker of Ray died, and {RESTARTS} more tries did not help.") from None
    finally:
        for stream in running:
            ray.cancel(stream, force=True)
    return [result for part in results.values() for result in part]


def _most_memory() -> int:
    """A task that claims more than any node has would wait for ever."""
    nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
    if not (sizes := [int(node.get("memory", 0)) for node in nodes if node.get("CPU", 0) >= 1]):
        raise InputError("No node of the Ray cluster offers a core. Start a worker, or use --runtime local.")
    return max(sizes)
