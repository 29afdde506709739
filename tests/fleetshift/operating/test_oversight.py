"""What the planner and a monitor are shown, and who is let in."""

import json
import logging
import re
import urllib.request
from contextlib import nullcontext
from datetime import datetime

import pandas as pd
import pytest
from cryptography import x509
from prometheus_client.parser import text_string_to_metric_families

import fleetshift
from coordinator.service.connections import AgentConnections
from coordinator.service.errands import Errand
from coordinator.service.gate import Gate
from coordinator.service.server import _Service
from fleetshift.operating.runtime import Waits
from fleetshift.operating.service import _Served
from org_agent.service.client import Refused
from protos.security.credentials import load_fleet, load_server
from protos.security.pki import approve_request, renew_server, request_certificate
from protos.security.renewal import expiry_of
from protos.security.revocation import read_revocations, revoke_fleet
from protos.wire.framing import Address
from tests.helpers.cities import City, demo_by_the_papers_rule, pigou
from tests.helpers.pki import make_pki
from tests.helpers.programme import Programme, wait_until

TRIP = (1, 2, 0, None)


@pytest.mark.parametrize(("masked", "who"), [(False, '"arroyo-parcels" has'), (True, "The fleets together have")])
def test_invented_trips_on_the_demo_draw_a_warning_and_honest_ones_do_not(tmp_path, masked, who):
    scenario = demo_by_the_papers_rule(tmp_path)
    assert fleetshift.plan(scenario, masked=masked).summary["warnings"] == []
    trips = pd.read_csv(tmp_path / "arroyo-parcels.csv", dtype=str)
    invented = trips.iloc[[0] * 600].assign(trip_id=range(600))
    pd.concat([trips, invented]).to_csv(tmp_path / "arroyo-parcels.csv", index=False)
    (warning,) = fleetshift.plan(scenario, masked=masked).summary["warnings"]
    assert warning.startswith(f"{who} more") and "invented" in warning


def test_more_traffic_on_a_link_than_the_table_has_is_in_the_ledger(tmp_path, cli):
    run = cli(
        "operate", pigou({"a": [TRIP] * 17, "b": [TRIP]}).write(tmp_path), "--windows", 1, "--out", tmp_path / "out"
    )
    said = '"a" has more traffic than the whole trip table on 1 link: on link "1", 17 vehicles against 10.'
    assert (
        said in run.err
        and '"b" has' not in run.err
        and said in fleetshift.read_ledger(tmp_path / "out").windows.notes[0]
    )


@pytest.mark.parametrize(("masked", "whose"), [(False, 'The trips of "a"'), (True, "The fleets' trips")])
@pytest.mark.parametrize("peak", [1, 3])
def test_a_sudden_rise_is_shown_unless_the_trip_table_rises_too(tmp_path, masked, whose, peak):
    fleets = {"a": [TRIP] * 20 + [(1, 2, 1, None)] * 60} | {name: [TRIP, (1, 2, 1, None)] for name in "bc"}
    links, more = [(1, 2, 200, 10, 1, 1), (1, 2, 200, 24, 0, 1)], f"[demand]\nprofile = [1, {peak}]"
    city = City(links, {(1, 2): 100 * (1 + peak)}, fleets, more=more)
    first, second = fleetshift.operate(city.write(tmp_path), tmp_path / "out", windows=2, masked=masked).windows.notes
    assert "jumped" not in first and (f"{whose} have jumped to 6" in second) == (peak == 1)
    assert ('The pay of "a" has jumped to $2' in second and "from at most $80.00" in second) == (peak == 1)


def scrape(text):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(re.search(r"Metrics are at (\S+)", text)[1]) as page:
        samples = (
            sample for family in text_string_to_metric_families(page.read().decode()) for sample in family.samples
        )
        return {(sample.name.removeprefix("fleetshift_"), *sample.labels.values()): sample.value for sample in samples}


def test_a_monitor_sees_open_offers_and_a_run_that_has_lost_every_fleet(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "fleetshift")
    monkeypatch.setattr("fleetshift.operating.service.LEAST_ABSENCE_SECONDS", 0.0)
    monkeypatch.setattr(
        "fleetshift.operating.service._Served._still_away",
        lambda served: ["a"] * ("is back" not in caplog.text and "disconnected" in caplog.text),
    )
    monkeypatch.setattr("fleetshift.operating.service.REPORTING_SECONDS", -3598.5)
    run = Programme(pigou({"a": [TRIP]}).write(tmp_path), 2, monkeypatch)
    run.doomed["a"] = "AskClaims"
    run.start("a", metrics=Address("127.0.0.1", 0))
    run.planned(2)
    figures = scrape(caplog.text)
    assert figures["windows_without_fleets",] == figures["window_fleets", "lost"] == figures["open_offers",] == 1
    assert (figures["fleet_connected", "a"], figures["open_offer_dollars",], figures["window",]) == (0, 4, 2)
    assert [r.levelname for r in caplog.records if "every fleet is lost" in r.message] == ["ERROR"]
    run.agent("a", reports=True)
    run.drive("a", 1)
    assert run.finish().entries.paid_cents.tolist() == [400, 0]


@pytest.mark.parametrize("form", ["text", "json"])
def test_every_line_of_a_services_log_has_its_time_and_level(tmp_path, cli, monkeypatch, form):
    monkeypatch.setattr("coordinator.service.connections.LINGER_SECONDS", 0.0)
    words = ["coordinator", pigou({"a": [TRIP]}).write(tmp_path), "--listen", "127.0.0.1:0", "--out", tmp_path / "out"]
    words += ["--windows", 1, "--join-timeout", 0.01, "--pki", make_pki(tmp_path / "keys", []), "--log-format", form]
    lost, refused = cli(*words), cli(*words, "--budget", 1)
    lines = (lost.err + refused.err).splitlines()
    keys = ("time", "level", "message")
    found = [json.loads(line) if form == "json" else dict(zip(keys, line.split(" ", 2), strict=True)) for line in lines]
    assert all(datetime.fromisoformat(line["time"]).tzinfo for line in found) and (lost.code, refused.code) == (0, 2)
    errors = [line["message"] for line in found if line["level"] == "ERROR"]
    assert len(errors) == 2 and "every fleet is lost" in errors[0] and "is finished" in errors[1]


def test_a_running_coordinator_obeys_a_revocation_and_takes_up_renewals(tmp_path, monkeypatch, caplog, cli):
    caplog.set_level(logging.INFO, "fleetshift")
    run, own = Programme(pigou({"a": [TRIP]}).write(tmp_path), 1, monkeypatch), tmp_path / "keys/a"
    renew_server(run.pki, ["127.0.0.1"], days=29)
    approve_request(own / "request.csr", run.pki, own, days=30)
    run.start("a")
    run.planned(1)
    warned = {(r.name, r.message.split(" expires on")[0]) for r in caplog.records if " expires on " in r.message}
    assert warned == {
        ("fleetshift.coordinator", f"The certificate in {run.pki}"),
        ("fleetshift.coordinator", "The certificate of a"),
        ("fleetshift.agent", f"The certificate in {own}"),
        ("fleetshift.agent", "The coordinator's certificate"),
    }
    approve_request(own / "request.csr", run.pki, own, days=20)
    wait_until(lambda: caplog.text.count("The certificate of a expires") == 2)  # The agent has dialled again with it.
    assert cli("pki", "revoke", own / "fleet.crt", "--pki", run.pki).code == 0
    with pytest.raises(Refused, match="this certificate of 'a' is revoked"):
        run.running["a"].result(60)

    renew_server(run.pki, ["elsewhere.example.org"])
    approve_request(own / "request.csr", run.pki, own)
    run.agent("a", reports=True)
    with pytest.raises(Refused, match=r"is not for the host 127\.0\.0\.1"):
        run.running["a"].result(60)
    renew_server(run.pki, ["127.0.0.1"], days=400)
    (run.pki / "revoked.json").write_text("{")
    wait_until(lambda: caplog.text.count(f"Took up the renewed certificate in {run.pki}") == 2)
    run.agent("a", reports=True)
    run.drive("a", 1)
    assert run.finish().entries.paid_cents.tolist() == [400] and "stays in force" in caplog.text
    assert expiry_of(load_server(run.pki).certificate) > expiry_of(load_fleet(own).certificate)


def test_a_name_revokes_all_that_it_was_issued_and_nothing_later(tmp_path, cli):
    pki, own = make_pki(tmp_path, "ab"), tmp_path / "a"
    issued = [x509.load_pem_x509_certificate(load_fleet(tmp_path / name).certificate) for name in "ba"]
    for known in (1, 2, 3):
        assert revoke_fleet("a", pki) == known
        with pytest.raises(fleetshift.InputError, match="its key was revoked"):
            approve_request(own / "request.csr", pki, own)
        issued.append(approve_request(request_certificate("a", own := tmp_path / f"a{known}"), pki, own))
        revoked = [any(entry.covers(certificate) for entry in read_revocations(pki)) for certificate in issued]
        assert revoked == [False, *[True] * known, False] and load_fleet(own).name == "a"
    assert "Check the name" in cli("pki", "revoke", "c", "--pki", pki).err
    for what, folder, complaint in [
        (pki / "server.crt", pki, "not a fleet's certificate"),
        (own / "fleet.crt", make_pki(tmp_path / "other", []), "another authority"),
        (own / "gone.crt", pki, "no such file"),
        ("a", own, "not the planner's folder"),
    ]:
        assert (run := cli("pki", "revoke", what, "--pki", folder)).code == 2 and complaint in run.err


def test_an_agent_that_has_been_masked_gives_no_totals_in_the_open(tmp_path, monkeypatch, caplog):
    run = Programme(pigou(dict.fromkeys("abc", (TRIP,))).write(tmp_path), 1, monkeypatch, masked=True)
    monkeypatch.setattr(_Served, "errand", lambda served, seconds, window: nullcontext(Errand(served.connections, 60)))
    monkeypatch.setattr("fleetshift.operating.service._Served.waits", Waits(hold=1.0))
    monkeypatch.setattr("coordinator.service.connections.LINGER_SECONDS", 60.0)  # A refusal drops the connection.
    run.serve()
    run.masked = False
    for name in "abc":
        run.agent(name)
    ledger = run.finish()
    assert ledger.entries.paid_cents.tolist() == [400] * 3 and ledger.windows.followed_trips.isna().all()
    assert "answers only under masks" in caplog.text


def test_grpc_is_handed_a_certificate_only_when_it_is_new(tmp_path):
    """gRPC frees the old one under any handshake that is under way."""
    service = _Service(AgentConnections([], 1, 1), Gate(pki := make_pki(tmp_path, [])))
    assert [service.identity() is None for _ in range(3)] == [False, True, True]
    renew_server(pki, ["127.0.0.1"])
    assert [service.identity() is None for _ in range(2)] == [False, True]
