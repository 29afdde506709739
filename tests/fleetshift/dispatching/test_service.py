"""`fleetshift dispatch` as a real process on loopback."""

import http.client
import shutil
import socket
import ssl
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import fleetshift
from fleetshift.demo.city import write_demo
from fleetshift.planning.base_case import prepare
from tests.helpers.dispatching import as_request, call, fresh_bookings, serving

pytestmark = pytest.mark.xdist_group("dispatch")
TRIP = {"trip_id": "x", "origin": 1, "destination": "7", "departure": "07:20"}
TOKEN = "a made-up token for tests"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    fleetshift.plan(write_demo(folder), folder / "out")
    return folder


def own_copy(demo, folder):
    return shutil.copytree(demo / "out/fleets/arroyo-parcels", folder / "fleet")


def connect(port):
    return closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60))


@pytest.fixture(scope="module")
def port(demo, tmp_path_factory):
    with serving(own_copy(demo, tmp_path_factory.mktemp("served"))) as process:
        yield process.port


def test_a_trip_is_routed_and_cancelled_as_the_description_says(port):
    with connect(port) as connection:
        assert call(connection, "/health") == (200, {"status": "ok"})
        status, answer = call(connection, "/route", TRIP)
        schemas = call(connection, "/openapi.json")[1]["components"]["schemas"]
        assert status == 200 and answer.keys() == schemas["Dispatch"]["properties"].keys()
        ends = {"origin": answer["coordinates"][0], "destination": answer["coordinates"][-1], "trip_id": 17}
        assert call(connection, "/route", TRIP | ends)[1]["destination"] == "7"
        assert [call(connection, "/cancel", {"trip_id": "x"})[1]["cancelled"] for _ in range(2)] == [True, False]
        assert call(connection, "/offer")[1]["fleet"] == "arroyo-parcels"


@pytest.mark.parametrize(
    ("body", "status", "field"),
    [
        ({key: value for key, value in TRIP.items() if key != "origin"}, 422, "origin"),
        *((TRIP | {"origin": value}, 422, "origin") for value in ("nowhere", [1], [0, 0], [1e400, 0], True, None, {})),
        *((TRIP | {"departure": value}, 422, "departure") for value in ("soon", "07:65", 720, "2026-01-01", "")),
        *((TRIP | {"trip_id": value}, 422, "trip_id") for value in ("", " ", "a\0", "\ud800", "x" * 201, 1.5, [])),
        *((TRIP | {"max_detour": value}, 422, "max_detour") for value in (0.9, "20%", float("nan"))),
        (TRIP | {"earliest": "07:30"}, 422, "earliest"),
        (TRIP | {"pce": 0}, 422, "pce"),
        (TRIP | {"max_detur": 1.1}, 422, "max_detur"),
        *((content, 422, "body") for content in (b"{", b"[]", b"")),
        *((content, 400, "body") for content in (b"\xff\xfe{", b"[" * 9000)),
        (b" " * 20_000, 413, "body"),
    ],
)
def test_a_bad_request_gets_a_4xx_that_names_the_field(port, body, status, field):
    with connect(port) as connection:
        found, refusal = call(connection, "/route", body)
    assert (found, refusal["field"]) == (status, field) and refusal["error"].startswith(f"{field}: ")


def test_a_request_in_chunks_is_held_to_the_limit_too(port):
    with connect(port) as connection:
        connection.request("POST", "/route", iter([b" " * 10_000] * 2), {"Content-Type": "application/json"})
        assert connection.getresponse().status == 413


@pytest.mark.parametrize("header", [{"Origin": "https://example.org"}, {"Host": "example.org"}])
def test_without_a_token_a_web_page_is_refused(port, header):
    with connect(port) as connection:
        assert call(connection, "/route", TRIP, header)[0] == 403


def test_a_token_is_needed_off_loopback(cli, demo, tmp_path):
    run = cli("dispatch", own_copy(demo, tmp_path), "--listen", "0.0.0.0:8470")
    assert run.code == 2 and "needs a token" in run.err


def test_with_a_token_and_tls_only_its_bearer_is_answered(cli, demo, tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\r\n")
    assert cli("pki", "init", tmp_path / "pki", "--host", "127.0.0.1").code == 0
    flags = ("--certificate", tmp_path / "pki/server.crt", "--key", tmp_path / "pki/server.key")
    with serving(own_copy(demo, tmp_path), "--token-file", tmp_path / "token", *flags) as process:
        trust = ssl.create_default_context(cafile=tmp_path / "pki/ca.crt")
        with closing(http.client.HTTPSConnection("127.0.0.1", process.port, context=trust)) as connection:
            headers = ({}, {"Authorization": f"Bearer {TOKEN}x"}, {"Authorization": f"Bearer {TOKEN}"})
            assert [call(connection, "/route", TRIP, own)[0] for own in headers] == [401, 401, 200]
            assert [call(connection, path)[0] for path in ("/health", "/offer")] == [200, 401]


def test_32_clients_with_retries_and_a_kill_get_one_answer_a_trip_and_no_more_than_the_offer(demo, tmp_path):
    base, folder = prepare(fleetshift.load_scenario(demo / "scenario.toml")), own_copy(demo, tmp_path)
    trips = list(map(as_request, fresh_bookings(base, [1200], seed=3)[0]))
    answers, halfway = [], threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]

    def client(number):
        """Each trip is asked for by two clients."""
        with connect(port) as connection:
            for trip in trips[number // 2 :: 16]:
                for _ in range(1200):
                    try:
                        answers.append(call(connection, "/route", trip))
                        break
                    except (OSError, http.client.HTTPException):
                        connection.close()
                        time.sleep(0.1)
                if len(answers) > len(trips) // 2:
                    halfway.set()

    with ThreadPoolExecutor(32) as threads:
        with serving(folder, port=port):
            clients = [threads.submit(client, number) for number in range(32)]
            assert halfway.wait(120)
        before = [answer for _, answer in answers]
        with serving(folder, port=port), connect(port) as connection:
            for finished in clients:
                finished.result()
            asked = {trip["trip_id"]: trip for trip in trips}
            assert all(call(connection, "/route", asked[answer["trip_id"]])[1] == answer for answer in before[-100:])
            standing = call(connection, "/offer")[1]
    final = {answer["trip_id"]: answer for _, answer in answers}
    assert len(before) < len(answers) == 2 * len(final) == 2 * len(trips)
    assert all(status == 200 and answer == final[answer["trip_id"]] for status, answer in answers)
    assert 0.8 * standing["offer"] < sum(answer["dollars"] for answer in final.values()) <= standing["offer"]
    assert sum(answer["dollars"] for answer in final.values()) == pytest.approx(standing["promised"])
