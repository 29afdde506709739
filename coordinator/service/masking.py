"""The layer that agrees keys among the fleets and adds up their masked replies."""

import secrets
from collections.abc import Collection, Mapping

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from protos.messages import AgreeKeys, Begin, Masked, PublicKey, Reply, Request, ShareKey, Summand
from protos.security import masks
from protos.security.credentials import Untrusted
from protos.security.fixed_point import Layout
from protos.security.masks import MIN_FLEETS, SUMMANDS
from protos.transport import Fleets, FleetsLost, MaskingFailed
from protos.window_messages import Recount
from protos.wire.journal import Remember, forget

ALL_FLEETS = "*"
"""Stands in place of a fleet's name beside a sum."""


class MaskedFleets:
    """Answers a round of summands with their one sum, and passes other rounds through.

    Every `Begin` or `Recount` starts with new keys, among exactly the fleets that get it. With `authority`, a
    certificate in PEM form, keys must be signed. A coordinator that resumes by replaying its rounds needs `remember`.
    """

    def __init__(self, inner: Fleets, *, authority: bytes | None = None, remember: Remember = forget) -> None:
        self._inner = inner
        self._authority = authority
        self._remember = remember
        self._sessions = 0
        self._members: frozenset[str] = frozenset()
        self._entries = 0
        self._spans: dict[str, int] = {}

    def ask(self, requests: Mapping[str, Request]) -> dict[str, Reply]:
        first = next(iter(requests.values()), None)
        if first is None or type(first) not in SUMMANDS:
            return self._inner.ask(requests)
        if isinstance(first, Begin):
            self._entries, self._spans = first.model.link_minutes.size, first.model.spans
            self._agree_keys(requests)
        elif (
            isinstance(first, Recount) and not self._sessions
        ):  # Once only: a second, smaller sum would give parts away.
            self._entries = first.entries
            self._agree_keys(requests)
        if requests.keys() != self._members:
            raise MaskingFailed("a masked round must go to exactly the fleets that agreed keys")
        layout = Layout(SUMMANDS[type(first)], self._entries, self._spans)
        return {ALL_FLEETS: _add_up(self._inner.ask(requests), layout)}

    def _agree_keys(self, begins: Mapping[str, Request]) -> None:
        self._members = frozenset()
        self._sessions += 1
        session = self._remember(f"mask session {self._sessions}", lambda: secrets.token_bytes(16))
        keys = self._collect_keys(begins, session)
        if len(keys) < MIN_FLEETS:
            # Without agreed keys the answers are noise, but the agents learn the model and can write usual routes.
            self._inner.ask(begins)
            raise MaskingFailed(f"masks need at least {MIN_FLEETS} fleets, and only {len(keys)} can take part")
        self._inner.ask(dict.fromkeys(begins, AgreeKeys(session, keys)))
        self._members = frozenset(begins)

    def _collect_keys(self, names: Collection[str], session: bytes) -> tuple[PublicKey, ...]:
        """Checked here too, or one fleet's bad key would make all the others refuse and be blamed."""
        keys, faults, trial = [], {}, X25519PrivateKey.generate()
        for name, reply in self._inner.ask(dict.fromkeys(names, ShareKey(session))).items():
            try:
                if not isinstance(reply, PublicKey) or reply.fleet != name:
                    raise Untrusted("is missing, or bears another fleet's name")
                if self._authority is not None:
                    masks.check_signed(reply, session, self._authority)
                masks.shared_secret(trial, reply)
                keys.append(reply)
            except Untrusted as fault:
                faults[name] = f"its key for the masks {fault}"
        if faults:
            raise FleetsLost(faults)
        return tuple(keys)


def _add_up(replies: Mapping[str, Reply], layout: Layout) -> Summand:
    kind, total, faults = layout.kind.__name__, np.zeros(layout.words, np.uint64), {}
    for name, reply in replies.items():
        if not isinstance(reply, Masked) or reply.kind != kind:
            faults[name] = f"it did not answer with a masked {kind}"
        elif reply.words.shape != total.shape or reply.words.dtype != total.dtype:
            faults[name] = f"its masked {kind} is not {layout.words} words of 64 bits"
        else:
            layout.add(total, reply.words)
    if faults:
        raise FleetsLost(faults)
    return layout.decode(total)
