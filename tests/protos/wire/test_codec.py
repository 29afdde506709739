import struct
from contextlib import suppress
from dataclasses import is_dataclass, replace

import numpy as np
import pytest
from google.protobuf import any_pb2
from hypothesis import given, settings
from hypothesis import strategies as st

from protos.deal_messages import Quote, ShiftedCounts, StateTerms
from protos.generated import messages_pb2
from protos.messages import Answer, Done, LinkLoads, Masked, NameRoutes, Occasion, Request, Rounded, RouteCounts
from protos.transport import ProtocolError
from protos.wire import codec
from protos.wire.codec import decode_reply, decode_request, encode
from protos.wire.schema import ELEMENTS, annotations, message_types, repeated, wire_type
from protos.wire.validation import check_fit
from roadnet.demand import Cells
from roadnet.routes import Routes
from tests.helpers.wire import assert_same, begin, indices, step, triangle

COUNTS = RouteCounts(
    Cells(indices(0), indices(1), indices(0)), np.array([3]), np.array([0]), np.array([0, 2]),
    triangle().usual.routes, np.array([3, 0]), np.array([1.5, 1.5]),
)  # fmt: skip

WITH_RULES = (
    ShiftedCounts(**vars(COUNTS), planned_slots=indices(0, 1)),
    StateTerms("settled-times", 15.0, 10.0),
    Quote(np.ones(6), 2, 0),
    Occasion("id", "2027-03-01", "Europe/Zurich", 1.8e9),
)


@pytest.mark.parametrize("occasion", [None, WITH_RULES[-1]])
def test_a_model_is_encoded_as_the_library_would(occasion):
    message, envelope = replace(begin(), occasion=occasion), any_pb2.Any()
    codec._fill(wire := wire_type(type(message))(), message)
    envelope.Pack(wire, type_url_prefix="/", deterministic=True)
    assert encode(message) == envelope.SerializeToString()


def changed(value, path, content):
    name, _, rest = path.partition(".")
    return replace(value, **{name: changed(getattr(value, name), rest, content) if rest else content})


def example(hint, dimensions=1):
    model = triangle()
    for known in (model, COUNTS, COUNTS.cells, COUNTS.routes, model.horizon, *WITH_RULES):
        if type(known) is hint:
            return known
    if hint in ELEMENTS:
        return np.array([1, 0, 3], dtype=ELEMENTS[hint], ndmin=dimensions)
    if repeated(hint):
        return (example(repeated(hint)),) * 2
    if is_dataclass(hint):
        options = {f.name: str(f.GetOptions()) for f in wire_type(hint).DESCRIPTOR.fields}
        return hint(**{n: example(h, 1 + ("matrix" in options[n])) for n, h in annotations(hint).items()})
    return {float: 1.0, int: -(2**40), bool: True, str: "Zürich", bytes: b"\0\xff"}[hint]


@pytest.mark.parametrize("kind", message_types().values())
def test_every_message_comes_back_as_it_went(kind):
    message = example(kind)
    decoded = (decode_request if isinstance(message, Request) else decode_reply)(encode(message))
    assert_same(decoded, message)
    assert encode(decoded) == encode(message)


def test_the_generated_classes_alone_can_read_a_message():
    wire = messages_pb2.Rounded()
    assert any_pb2.Any.FromString(encode(Rounded(LinkLoads(indices(7, 9), np.array([0.5, -2.0])), 3.25))).Unpack(wire)
    assert (wire.payment, list(wire.change.entries.shape)) == (3.25, [2])
    assert (wire.change.entries.data, wire.change.vehicles.data) == (
        struct.pack("<2i", 7, 9),
        struct.pack("<2d", 0.5, -2),
    )


def test_released_bytes_stay_readable():
    assert_same(decode_reply(b"\n\x15/fleetshift.v1.Answer\x12\x08\x08\x01\x10\x05\x1a\x02ok"), Answer(True, 5, "ok"))


def test_decoded_arrays_are_as_kernels_take_them():
    prices = decode_request(encode(replace(step(0), link_prices=np.arange(12.0)[::2]))).link_prices
    assert prices.flags.writeable and prices.flags.c_contiguous and prices.tolist() == [0, 2, 4, 6, 8, 10]


def test_an_array_that_would_lose_digits_is_not_sent():
    with pytest.raises(TypeError, match="does not fit"):
        encode(Rounded(LinkLoads(np.array([2**31]), np.ones(1)), 0.0))


@pytest.mark.parametrize(
    ("path", "content", "complaint"),
    [
        ("budget", np.inf, "Begin.budget is not finite"),
        ("max_detour", 0.5, "below 1"),
        ("value_of_time", -1.0, "negative"),
        ("model.route_rule", "other", "rule"),
        ("model.horizon.slots", 0, "horizon is empty"),
        ("model.horizon.slots", 2, "flows do not fit the slots"),
        ("model.link_minutes", np.ones(6), "1 dimensions in place of 2"),
        ("model.link_minutes", np.ones((3, 2)), "link times do not fit"),
        ("model.link_minutes", -np.ones((2, 3)), "negative"),
        ("model.network.head", indices(1, 3, 1), "node that it lacks"),
        ("model.network.tail", indices(0, -1, 2), "node that it lacks"),
        ("model.network.zone_nodes", indices(0), "zone arrays"),
        ("model.network.through", np.array([True]), "node arrays"),
        ("model.network.alpha", np.ones(2), "link arrays"),
        ("model.network.capacity", np.array([1, np.nan, 1]), "Network.capacity is not finite"),
        ("model.network.coordinates", np.full((3, 2), np.inf), "not finite"),
        ("model.usual.origins", indices(2), "zone is unknown"),
        ("model.usual.pair_starts", np.array([0, 3]), "pair offsets"),
        ("model.usual.flows", np.ones((1, 1)), "flows do not fit the routes"),
        ("model.usual.routes", Routes(np.array([0, 4, 3]), indices(0, 1, 2)), "route offsets"),
        ("model.usual.routes.links", indices(0, 1, 3), "link that the network lacks"),
        ("model.usual.routes.links", indices(0, 2, 1), "does not join"),
        ("model.usual.routes.links", indices(1, 1, 2), "does not join"),
    ],
)
def test_a_model_that_kernels_could_not_index_is_refused(path, content, complaint):
    with pytest.raises(ProtocolError, match=complaint):
        decode_request(encode(changed(begin(), path, content)))


@pytest.mark.parametrize(
    ("reply", "complaint"),
    [
        (Rounded(LinkLoads(indices(1), np.ones(2)), 0.0), "differ in length"),
        (Rounded(LinkLoads(indices(1), np.array([np.nan])), 0.0), "LinkLoads.vehicles is not finite"),
        (Masked("Rounded", np.zeros((2, 2), np.uint64)), "2 dimensions"),
        (Answer(False, 0, "x" * 20_000), "over the limit"),
        (replace(COUNTS, moving=np.array([1])), "not listed"),
        (replace(COUNTS, route_starts=np.array([0, 1])), "do not divide"),
        (replace(COUNTS, counts=np.ones(3)), "counts do not fit"),
        (NameRoutes(1.0), "not a known reply"),
    ],
)
def test_a_malformed_reply_is_refused(reply, complaint):
    with pytest.raises(ProtocolError, match=complaint):
        decode_reply(encode(reply))


def test_a_shape_must_match_its_bytes():
    envelope = any_pb2.Any()
    envelope.Pack(messages_pb2.Masked(words={"shape": [2**61], "data": b""}))
    with pytest.raises(ProtocolError, match="do not fill the shape"):
        decode_reply(envelope.SerializeToString())


def test_an_oversized_message_is_refused(monkeypatch):
    monkeypatch.setattr(codec, "MAX_MESSAGE_BYTES", 10)
    with pytest.raises(ProtocolError, match="over the limit of 10"):
        decode_reply(encode(Done()))


def test_a_step_may_stand_still_but_not_go_back():
    assert decode_request(encode(replace(step(1), step_size=0.0))).step_size == 0
    with pytest.raises(ProtocolError, match="step size is negative"):
        decode_request(encode(replace(step(1), step_size=-0.1)))


def test_prices_must_fit_the_model():
    check_fit(step(1), triangle())
    with pytest.raises(ProtocolError, match=r"Step\.link_prices does not fit"):
        check_fit(step(1, entries=5), triangle())
    with pytest.raises(ProtocolError, match="before Begin"):
        check_fit(step(1), None)


@settings(max_examples=300)
@given(st.data())
def test_damaged_bytes_raise_nothing_but_a_protocol_error(data):
    message, decode = data.draw(st.sampled_from([(begin(), decode_request), (COUNTS, decode_reply)]))
    content = bytearray(encode(message))
    content[data.draw(st.integers(0, len(content) - 1))] = data.draw(st.integers(0, 255))
    with suppress(ProtocolError):
        assert type(decode(bytes(content))) is type(message)
