"""The service on loopback: whom it refuses, what it says, and what a broken connection costs."""

import socket
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from coordinator.service.connections import AgentConnections
from coordinator.service.server import listening
from org_agent.service import participant
from org_agent.service.client import Refused, open_channel
from protos.generated import federation_pb2 as wire
from protos.security.credentials import Credentials, load_fleet, load_server
from protos.security.pki import approve_request, renew_server
from protos.wire import framing
from protos.wire.calls import Call, Lost
from protos.wire.codec import MAX_MESSAGE_BYTES, decode_reply, encode
from protos.wire.framing import HELLO_KEY, PROTOCOL_VERSION, SERVICE, Address
from roadnet.errors import FleetshiftError, InputError
from tests.helpers.federation import PATIENCE, in_thread, start_agent
from tests.helpers.pki import make_pki
from tests.helpers.wire import Tally, begin, step, triangle

LOOPBACK = Address("127.0.0.1", 0)


class Desk:
    """A listening coordinator of the fleets a and b. The authority has also certified c."""

    def __init__(self, folder, stack):
        self.folder, self.stack, self.outs = folder, stack, 0
        self.planner = make_pki(folder, "abc", hosts=["127.0.0.1"])

    def open(self, join=PATIENCE, deadline=PATIENCE):
        self.connections = AgentConnections("ab", join, deadline)
        self.address = self.stack.enter_context(listening(LOOPBACK, load_server(self.planner), self.connections))
        return self

    def agent(self, credentials="a", address=None, make=Tally, wait=PATIENCE):
        credentials = load_fleet(self.folder / credentials) if isinstance(credentials, str) else credentials
        self.outs += 1
        return start_agent(make, credentials, address or self.address, self.folder / f"out{self.outs}", wait)

    def ask(self, number, request):
        outcome = self.connections.deliver({"a": Call("run", number, encode(request))})["a"]
        return outcome if isinstance(outcome, Lost) else decode_reply(outcome)

    def finish(self, agent):
        goodbye = in_thread(self.connections.say_goodbye, "run", "ab")
        other = self.agent("b")
        goodbye.result(PATIENCE)
        self.connections.finished = True
        self.connections.close()
        assert agent.result(PATIENCE).run_is_over and other.result(PATIENCE).run_is_over

    def send_raw(self, frames, channel=None, hello=None):
        """Join as a with these bytes as frames. Gives the status that ends the stream."""
        hello = wire.Hello(protocol_version=PROTOCOL_VERSION, fleet="a").SerializeToString() if hello is None else hello
        with channel or open_channel(self.address, load_fleet(self.folder / "a")) as opened:
            stream = opened.stream_stream(f"/{SERVICE}/Join")(iter(frames), metadata=[(HELLO_KEY, hello)], timeout=60)
            with suppress(grpc.RpcError):
                list(stream)
            return stream.code(), stream.details()


@pytest.fixture
def desk(tmp_path):
    with ExitStack() as stack:
        yield Desk(tmp_path, stack)


def refusal(agent, kind=Refused):
    with pytest.raises(kind) as raised:
        agent.result(PATIENCE)
    return str(raised.value)


def piece(total, data):
    return wire.AgentFrame(piece=wire.Piece(total_bytes=total, data=data)).SerializeToString()


def test_health_answers(desk):
    with open_channel(desk.open().address, load_fleet(desk.folder / "a")) as channel:
        for service in ("", SERVICE):
            answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(service=service))
            assert answer.status == health_pb2.HealthCheckResponse.SERVING


def test_a_client_without_a_certificate_or_without_tls_never_reaches_the_service(desk):
    address, direct = str(desk.open(join=0.01).address), [("grpc.enable_http_proxy", 0)]
    anonymous = grpc.ssl_channel_credentials(load_server(desk.planner).authority)
    for channel in (grpc.secure_channel(address, anonymous, direct), grpc.insecure_channel(address, direct)):
        assert desk.send_raw([], channel)[0] is grpc.StatusCode.UNAVAILABLE
    assert desk.ask(0, begin()) == Lost("did not join within 0.01 seconds")


def test_a_certificate_of_another_authority_is_refused(desk):
    make_pki(desk.open(join=0.01).folder / "other", "a")
    foreign = load_fleet(desk.folder / "other" / "a")
    assert "belongs to another authority than this agent's ca.crt" in refusal(desk.agent(foreign))
    # This one trusts the coordinator, so it is the coordinator that must refuse.
    trusting = replace(foreign, authority=load_server(desk.planner).authority)
    assert "certificate that was issued by another authority" in refusal(desk.agent(trusting))
    assert desk.ask(0, begin()) == Lost("did not join within 0.01 seconds")


def test_an_expired_certificate_is_refused(desk):
    approve_request(desk.open(join=0.01).folder / "a/request.csr", desk.planner, desk.folder / "a", days=-1)
    expired = Credentials("a", *((desk.folder / "a" / f).read_bytes() for f in ("fleet.key", "fleet.crt", "ca.crt")))
    assert "certificate that expired on" in refusal(desk.agent(expired))
    assert desk.ask(0, begin()) == Lost("did not join within 0.01 seconds")


def test_an_agent_refuses_a_coordinator_of_another_name_or_out_of_date(desk):
    renew_server(desk.planner, ["planner.invalid"])
    assert "is not for the host 127.0.0.1" in refusal(desk.open().agent())
    server = load_server(desk.planner)
    renew_server(desk.planner, ["127.0.0.1"], days=-1)
    key, certificate = ((desk.planner / file).read_bytes() for file in ("server.key", "server.crt"))
    with listening(LOOPBACK, replace(server, key=key, certificate=certificate), desk.connections) as address:
        assert "is out of date" in refusal(desk.agent(address=address))


def test_the_coordinator_says_whom_it_waits_for(desk, caplog):
    caplog.set_level("INFO", "fleetshift.coordinator")
    desk.open(join=0.01).ask(0, begin())
    assert 'Waiting up to 0.01 seconds for "a" to join.' in caplog.text


def test_an_unknown_fleet_is_refused(desk, caplog):
    assert "refused this agent: 'c' is not a fleet of this scenario" in refusal(desk.open().agent("c"))
    assert "Refused: 'c' is not a fleet" in caplog.text


def test_a_fleet_cannot_pose_as_another(desk):
    posing = replace(load_fleet(desk.open(join=0.01).folder / "b"), name="a")
    assert "the certificate of 'b' cannot act for 'a'" in refusal(desk.agent(posing))
    assert desk.ask(0, begin()) == Lost("did not join within 0.01 seconds")


def test_another_protocol_version_is_refused_and_named_in_the_reason(desk, monkeypatch):
    monkeypatch.setattr(participant, "PROTOCOL_VERSION", 2)
    assert "speaks protocol version 2, the coordinator 1" in refusal(desk.open(join=0.01).agent())
    assert "(refused: 'a' speaks protocol version 2" in desk.ask(0, begin()).reason


def test_an_unreadable_hello_is_refused(desk):
    assert desk.open().send_raw([], hello=b"\xff") == (grpc.StatusCode.INVALID_ARGUMENT, "'a' sent no readable hello")


@pytest.mark.parametrize(
    ("frames", "code", "words"),
    [
        (
            [piece(MAX_MESSAGE_BYTES + 1, b"x")],
            "RESOURCE_EXHAUSTED",
            "oversized message: a message of 536,870,913 bytes",
        ),
        ([b"\xff\xff"], "INVALID_ARGUMENT", "malformed message: the bytes are not a frame"),
        ([piece(3, b"xx"), piece(3, b"xx")], "INVALID_ARGUMENT", "do not add up"),
        ([piece(3, b"x"), piece(3, b"")], "INVALID_ARGUMENT", "do not add up"),
        ([wire.AgentFrame(noted=wire.Noted()).SerializeToString()], "INVALID_ARGUMENT", "do not add up"),
    ],
)
def test_an_oversized_or_malformed_message_loses_the_fleet(desk, frames, code, words):
    asked = in_thread(desk.open().ask, 0, begin())
    status, details = desk.send_raw(frames)
    assert status.name == code and words in details and words in asked.result(PATIENCE).reason


def test_an_oversized_frame_is_refused_before_it_is_parsed(desk):
    asked = in_thread(desk.open(deadline=3).ask, 0, begin())
    status, details = desk.send_raw([piece(2**21, bytes(2**21))])
    assert status is grpc.StatusCode.RESOURCE_EXHAUSTED and "larger than max" in details
    assert isinstance(asked.result(PATIENCE), Lost)


def test_messages_above_grpcs_own_limit_stream_both_ways(desk):
    agent, slots = desk.open().agent(), 250_000
    desk.ask(0, begin(triangle(slots)))
    prices = np.random.default_rng(1).random(3 * slots)
    assert prices.nbytes > 4 * 2**20 > framing.PIECE_BYTES
    np.testing.assert_array_equal(desk.ask(1, replace(step(0), link_prices=prices)).change.vehicles, prices)
    desk.finish(agent)


def test_a_second_agent_of_a_fleet_is_refused_and_the_first_goes_on(desk):
    first = desk.open().agent()
    desk.ask(0, begin())
    assert "another agent of 'a' is connected" in refusal(desk.agent(wait=0.2))
    assert desk.ask(1, step(5)).payment == 5
    desk.finish(first)


def test_a_second_coordinator_cannot_share_the_port(desk):
    address = desk.open().address
    with (
        pytest.raises(InputError, match="the port is taken"),
        listening(address, load_server(desk.planner), desk.connections),
    ):
        pass


def test_an_agent_gives_up_after_its_wait(desk):
    with socket.socket() as unused:
        unused.bind(LOOPBACK)
        message = refusal(desk.agent(address=Address(*unused.getsockname()), wait=0.2), FleetshiftError)
    assert "No coordinator answered" in message and "for 0.2 seconds" in message


def test_a_proxy_in_the_environment_is_not_used_for_loopback(desk, monkeypatch):
    with socket.socket() as unused:
        unused.bind(LOOPBACK)
        monkeypatch.setenv("grpc_proxy", f"http://127.0.0.1:{unused.getsockname()[1]}")
        for name in ("no_proxy", "no_grpc_proxy"):
            monkeypatch.delenv(name, raising=False)
        agent = desk.open(join=20).agent()
        assert desk.ask(0, begin()).trips == 1
        desk.finish(agent)


@contextmanager
def relay(target):
    """A link that can be cut. Only the agent's end is told, as when a router forgets the connection."""
    near_ends, far_ends = [], []

    def pump(source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data)

    def accept():
        with suppress(OSError):
            while True:
                near_ends.append(server.accept()[0])
                far_ends.append(socket.create_connection(target))
                in_thread(pump, near_ends[-1], far_ends[-1])
                in_thread(pump, far_ends[-1], near_ends[-1])

    with socket.create_server(LOOPBACK) as server:
        in_thread(accept)
        yield Address(*server.getsockname()), lambda: near_ends[-1].shutdown(socket.SHUT_RDWR)
        for end in (server, *near_ends, *far_ends):
            with suppress(OSError), end:
                end.shutdown(socket.SHUT_RDWR)


def test_a_link_that_is_cut_between_or_within_rounds_loses_nothing(desk):
    class CutWhileBusy(Tally):
        def handle(self, request):
            if len(self.seen) == 2:
                cut()
            return super().handle(request)

    with relay(desk.open().address) as (address, cut):
        agent = desk.agent(address=address, make=CutWhileBusy)
        desk.ask(0, begin())
        cut()
        assert [desk.ask(n, step(10**n)).payment for n in (1, 2, 3)] == [10, 110, 1110]
        desk.finish(agent)


def test_the_deadline_runs_only_once_a_fleet_has_joined(desk):
    release = threading.Event()

    class Stalling(Tally):
        def handle(self, request):
            assert not self.seen or release.wait(PATIENCE)
            return super().handle(request)

    asked = in_thread(desk.open(deadline=2).ask, 0, begin())
    time.sleep(2.2)
    agent = desk.agent(make=Stalling, wait=0.1)
    assert asked.result(PATIENCE).trips == 1
    assert desk.ask(1, step(1)) == Lost("missed the deadline of 2 seconds for a round")
    release.set()
    desk.connections.close()
    assert "No coordinator answered" in refusal(agent, FleetshiftError)


@pytest.mark.parametrize(
    "text", ["7443", "host", "host:", ":7443", "host:70000", "unix:/tmp/x", "https://host:1", "::1:1"]
)
def test_an_address_is_a_host_and_a_port(text):
    assert [str(Address.parse(good, "--listen")) for good in ("[::1]:0", "a.b:1")] == ["[::1]:0", "a.b:1"]
    with pytest.raises(InputError, match="expected HOST:PORT"):
        Address.parse(text, "--listen")
