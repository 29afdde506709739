"""The release's recorded frames, played to today's agents and to today's coordinator.

A masked exchange holds certificates and public keys, whose private halves were thrown away. Only the two turns that
agree keys are adapted to fresh ones.
"""

from contextlib import ExitStack
from math import prod

import numpy as np
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from protos.generated.federation_pb2 import AgentFrame, CoordinatorFrame, Hello
from protos.generated.messages_pb2 import AgreeKeys, Begin, Masked, PublicKey, ShareKey
from protos.security.credentials import load_fleet
from protos.security.fixed_point import Layout
from protos.security.masks import SUMMANDS, signed_content
from tests.release.city import FLEETS
from tests.release.deployment import Deployment, ask
from tests.release.lines import answering, dialling
from tests.release.recording import framed, read_rounds
from tests.release.runners import Today, wait_for
from tests.release.samples import SAMPLES, assert_same_plan, assert_same_table

UNDER_MASKS = {request.__name__: reply for request, reply in SUMMANDS.items()}


def unmasked_sum(turns, entries):
    layout = Layout(UNDER_MASKS[turns[0].kind], entries)
    total = np.zeros(layout.words, np.uint64)
    for turn in turns:
        layout.add(total, np.frombuffer(turn.reply(Masked).words.data, "<u8"))
    return total.tolist()


def signed_anew(turn, session, pki):
    """The recorded key, vouched for by a fresh certificate once its old signature has been checked."""
    key, own = turn.reply(PublicKey), load_fleet(pki / turn.fleet)
    signer = x509.load_pem_x509_certificate(key.certificate).public_key()
    signed = signed_content(turn.request(ShareKey).session, key.fleet, key.key)
    signer.verify(key.signature, signed, ec.ECDSA(hashes.SHA256()))
    key.certificate, key.signature = own.certificate, own.sign(signed_content(session, key.fleet, key.key))
    return key


def test_todays_agents_answer_the_released_coordinator(city, tmp_path, mode):
    rounds = read_rounds(SAMPLES / f"exchange-{mode}.jsonl.gz")
    entries = prod(
        next(turns[0] for turns in rounds if turns[0].kind == "Begin").request(Begin).model.link_minutes.shape
    )
    deployment = Deployment(tmp_path / "pki", tmp_path / "out", masked=mode == "masked")
    with Today(city) as today:
        with answering(tmp_path / "pki/planner", deployment.jobs) as (address, agents):
            deployment.agents(today, address)
            wait_for(lambda: len(agents) == len(FLEETS), deployment.jobs)
            now = []
            for then in rounds:
                kind, asked = then[0].kind, then
                if kind == "AgreeKeys":
                    keys = AgreeKeys(session=then[0].request(AgreeKeys).session, keys=[t.reply(PublicKey) for t in now])
                    asked = [t._replace(coordinator=[t.coordinator[0], framed(CoordinatorFrame, keys)]) for t in then]
                now = [turn._replace(agent=ask(agents[turn.fleet], turn)) for turn in asked]
                if kind == "welcome":
                    new, old = (Hello.FromString(turns[0].agent[0]) for turns in (now, then))
                    assert (new.protocol_version, new.fleet) == (old.protocol_version, old.fleet)
                elif mode == "masked" and kind in UNDER_MASKS:
                    assert unmasked_sum(now, entries) == unmasked_sum(then, entries), kind
                elif kind != "ShareKey":
                    assert [turn.agent for turn in now] == [turn.agent for turn in then], kind
        deployment.finish()
    for name in (f"fleets/{fleet}/assignments.csv" for fleet in FLEETS):
        assert_same_table(deployment.out / name, SAMPLES / f"plan-{mode}" / name)


def test_todays_coordinator_plans_with_the_released_agents(city, tmp_path, mode):
    welcomes, *rounds = read_rounds(SAMPLES / f"exchange-{mode}.jsonl.gz")
    deployment = Deployment(pki := tmp_path / "pki", tmp_path / "out", masked=mode == "masked")
    with Today(city) as today, ExitStack() as stack:
        address, lines = deployment.coordinator(today), {}
        for then in welcomes:
            line = stack.enter_context(dialling(address, pki / then.fleet, then.agent[0], deployment.jobs))
            assert line.receive_errand() == then.coordinator
            lines[then.fleet] = line
        for then in (turn for turns in rounds for turn in turns):
            now, answer = then._replace(coordinator=lines[then.fleet].receive_errand()), then.agent
            assert (now.kind, now.head.call.number) == (then.kind, then.head.call.number), now.head
            if then.kind == "ShareKey":
                answer = [framed(AgentFrame, signed_anew(then, now.request(ShareKey).session, pki))]
            elif then.kind != "AgreeKeys":
                assert now.coordinator[1:] == then.coordinator[1:], then.kind
            lines[then.fleet].send(answer)
        deployment.finish()
    assert_same_plan(deployment.out, SAMPLES / f"plan-{mode}", fleets=())
