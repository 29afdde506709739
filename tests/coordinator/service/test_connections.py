import threading

import pytest

from coordinator.service.connections import AgentConnections
from protos.wire.calls import Call


@pytest.mark.parametrize(
    "wait",
    [
        lambda connections: connections.deliver({"a": Call("run", 0, b"")}),
        lambda connections: connections.say_goodbye("run", awaited=["a"]),
        lambda connections: connections.wants_another_run("run", 600),
    ],
)
def test_ctrl_c_is_noticed_within_a_second_where_it_cannot_end_a_wait(monkeypatch, wait):
    """As on Windows, the interrupt comes only once the wait has run out."""
    waits = []

    def uninterruptible(condition, timeout=None):
        waits.append(timeout)
        raise KeyboardInterrupt

    connections = AgentConnections(["a"], join_seconds=600, round_seconds=300)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(threading.Condition, "wait", uninterruptible)
        wait(connections)
    assert len(waits) == 1 and 0 < waits[0] < 1
