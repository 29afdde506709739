"""The program that `DriverProcess` runs: it starts Ray or joins it, and makes the actors for each order."""

import os
import pickle
import shutil
import sys
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import chain, cycle
from queue import SimpleQueue
from typing import Any

import ray
from ray.exceptions import AuthenticationError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from fleetshift.runtimes.ray_actors import (
    RESTARTS,
    ActorCarrier,
    CoordinatorActor,
    FleetActor,
    ProgrammeActor,
    Workplace,
    cause_of,
    usual_routes,
)
from fleetshift.runtimes.ray_process import QUIET_SETTINGS, AnyOrder, Batch, Deliver, Hire, Order, kill_session
from fleetshift.runtimes.ray_tasks import spread
from protos.wire.calls import Lost
from roadnet.errors import FleetshiftError, InputError

PROGRAMME_RESTARTS = 20
"""Of an actor that lives for months of windows."""
# Actors wait for each other most of the time. If they claimed cores, surplus ones would never start. An actor that
# claims nothing at all is placed at random whatever it asks for, hence the token claim of memory.
_OPTIONS: dict[str, Any] = {"num_cpus": 0, "memory": 2**20, "max_restarts": RESTARTS, "max_task_retries": -1}


def start(address: str | None) -> None:
    bootstrap_file = os.path.expanduser("~/ray_bootstrap_config.yaml")
    if not (QUIET_SETTINGS.items() <= os.environ.items() and os.path.exists(bootstrap_file)):
        raise FleetshiftError("Ray would contact outside addresses: its driver must be started by `DriverProcess`.")
    if address is None:
        ray.init(address="local", include_dashboard=False, _node_ip_address="127.0.0.1")
        return
    try:
        ray.init(address=address)
    except AuthenticationError:
        raise InputError(f"The Ray cluster at {address} needs its token. Set RAY_AUTH_TOKEN to it.") from None
    except ConnectionError:
        raise InputError(
            f"Cannot join a Ray cluster at {address}. Check the address, and run this on a node of that cluster."
        ) from None


def carry_out(order: Order, send: Callable[[object], None]) -> bytes:
    place = Workplace(order.checkpoints, order.working_folder)
    # The driver owns the actors and their arguments, so that both outlive a coordinator that dies.
    base_case, sources = ray.put(order.base_case), {name: ray.put(source) for name, source in order.sources.items()}
    arguments = {name: (source, order.folders[name], order.masked, place) for name, source in sources.items()}
    fleets = _deal_to_nodes(FleetActor, arguments, RESTARTS)
    coordinator_class: Any = ray.remote(CoordinatorActor).options(**_OPTIONS, max_concurrency=2)
    coordinator = coordinator_class.remote(base_case, order.masked, place, order.deadline_seconds)
    try:
        planned = coordinator.plan.remote(fleets)
        while not ray.wait([planned], timeout=0)[0]:
            with suppress(RayError):
                for message in ray.get(coordinator.news.remote()):
                    send(message)
        result, lost = ray.get(planned)
        for message in ray.get(coordinator.news.remote()):
            send(message)
        _pass_on_logs((actor for name, actor in fleets.items() if name not in lost), order.deadline_seconds, send)
    except RayTaskError as error:
        raise cause_of(error) from None
    except RayError as error:
        raise FleetshiftError(f"The coordinator's actor died, and {RESTARTS} restarts did not help.") from error
    finally:
        for actor in (coordinator, *fleets.values()):
            ray.kill(actor)

    _write_usual_routes({name: sources[name] for name in lost}, base_case, order, place)
    return bytes(result)


class Programme:
    """The actors that stay from one order to the next."""

    def __init__(self) -> None:
        self._actors: dict[str, Any] = {}

    def hire(self, order: Hire) -> None:
        for actor in self._actors.values():
            ray.kill(actor)
        place = Workplace(order.checkpoints, order.working_folder)
        arguments = {name: (fleet, None, order.masked, place) for name, fleet in order.fleets.items()}
        self._actors = _deal_to_nodes(ProgrammeActor, arguments, PROGRAMME_RESTARTS)

    def deliver(self, order: Deliver, send: Callable[[object], None]) -> dict[str, bytes | Lost]:
        try:
            return ActorCarrier(self._actors, order.deadline_seconds).deliver(order.calls)
        finally:
            _pass_on_logs((self._actors[name] for name in order.calls), order.deadline_seconds, send)


def _deal_to_nodes(kind: type[FleetActor], arguments: Mapping[str, tuple[Any, ...]], restarts: int) -> dict[str, Any]:
    """An actor for each fleet, on the nodes in turn. One whose node dies restarts on another."""
    nodes = sorted(node["NodeID"] for node in ray.nodes() if node["Alive"])  # type: ignore[no-untyped-call]
    actor_class: Any = ray.remote(kind)
    actors = {}
    for name, node in zip(arguments, cycle(nodes), strict=False):
        own = {"max_restarts": restarts, "scheduling_strategy": NodeAffinitySchedulingStrategy(node, soft=True)}
        actors[name] = actor_class.options(**_OPTIONS | own).remote(name, *arguments[name])
    return actors


def _pass_on_logs(actors: Iterable[Any], seconds: float, send: Callable[[object], None]) -> None:
    with suppress(RayError):
        for record in chain.from_iterable(ray.get([actor.warnings.remote() for actor in actors], timeout=seconds)):
            send(record)


def _write_usual_routes(sources: dict[str, Any], base_case: Any, order: Order, place: Workplace) -> None:
    """One try for each lost fleet. If that fails too, the fleet gets no file."""
    stand_in: Any = ray.remote(num_cpus=0, max_retries=0, max_calls=1)(usual_routes)
    tasks = []
    for name, source in sources.items():
        if folder := order.folders[name]:
            # An actor that was lost in the last round may have written routes that the plan no longer has.
            for file in ("assignments.csv", "routes.geojson", "offer.html", "dispatch.npz"):
                (folder / file).unlink(missing_ok=True)
            tasks.append(stand_in.remote(name, source, folder, base_case, place))
    if tasks:
        for late in ray.wait(tasks, num_returns=len(tasks), timeout=order.deadline_seconds)[1]:
            ray.cancel(late, force=True)


def read_orders(orders: SimpleQueue[AnyOrder], home: str) -> None:
    """The end of the input ends everything. A cluster stops a driver's actors by itself once the driver is gone."""
    try:
        # A thread that waits on `sys.stdin` itself would hold a lock that the interpreter needs to exit.
        with open(os.dup(0), "rb") as pipe:
            while True:
                orders.put(pickle.load(pipe))
    finally:
        kill_session(os.getpid())
        shutil.rmtree(home, ignore_errors=True)
        os._exit(0)


def main(home: str, address: str | None = None) -> None:
    orders: SimpleQueue[AnyOrder] = SimpleQueue()
    threading.Thread(target=read_orders, args=(orders, home), daemon=True).start()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever Ray prints goes to the log.

    def send(answer: object) -> None:
        answers.write(pickle.dumps(answer))
        answers.flush()

    try:
        start(address)
    except FleetshiftError as error:
        send(error)
        return
    programme = Programme()
    while True:
        try:
            match order := orders.get():
                case Order():
                    send(carry_out(order, send))
                case Batch():
                    send(spread(order, send))
                case Hire():
                    programme.hire(order)
                    send(None)
                case Deliver():
                    send(programme.deliver(order, send))
        except Exception as error:
            send(error)


if __name__ == "__main__":
    main(*sys.argv[1:])
