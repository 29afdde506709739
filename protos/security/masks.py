"""Pairwise masks: each two fleets share a stream of words, which one adds and the other takes away."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from protos import deal_messages, messages, window_messages
from protos.messages import Begin, PublicKey, Request, Summand
from protos.security.credentials import Untrusted, verify_signature
from protos.security.fixed_point import Layout
from protos.transport import ProtocolError
from protos.wire.digest import digest
from roadnet.support.arrays import Words

MIN_FLEETS = 3
"""Of two fleets, each could take its own part from a published sum."""

SUMMANDS: dict[type[Request], type[Summand]] = {
    messages.Begin: messages.UsualLoads,
    messages.FindRoutes: messages.RoutesFound,
    messages.Step: messages.Proposal,
    messages.RoundCounts: messages.Rounded,
    messages.Assess: messages.Outcome,
    deal_messages.StateTerms: deal_messages.TripTotals,
    deal_messages.Reprice: messages.RoutesFound,
    deal_messages.Quote: deal_messages.Quoted,
    deal_messages.Blend: messages.Rounded,
    deal_messages.Prune: messages.Rounded,
    deal_messages.Account: deal_messages.Accounted,
    window_messages.Observe: window_messages.Observed,
    window_messages.Recount: window_messages.Observed,
}
"""The requests that are answered under masks, and what lies under them."""


def derive(secret: bytes, *purpose: object) -> bytes:
    return HKDF(hashes.SHA256(), 32, salt=b"fleetshift masks 1", info=digest(*purpose)).derive(secret)


def stream(key: bytes, words: int) -> Words:
    """AES-256 in counter mode. Each key serves one message, so the counter can start at 0."""
    cipher = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()
    return np.frombuffer(cipher.update(bytes(8 * words)), "<u8")


def signed_content(session: bytes, fleet: str, key: bytes) -> bytes:
    return b"fleetshift mask key 1" + digest(session, fleet, key)


def check_signed(key: PublicKey, session: bytes, authority: bytes) -> None:
    """Raise `Untrusted` unless its fleet signed this key for this session."""
    verify_signature(authority, key.certificate, key.fleet, signed_content(session, key.fleet, key.key), key.signature)


def shared_secret(own: X25519PrivateKey, key: PublicKey) -> bytes:
    try:
        return own.exchange(X25519PublicKey.from_public_bytes(key.key))
    except ValueError:
        raise Untrusted("is no usable X25519 key") from None


def common_part(request: Request) -> bytes:
    """A digest of what all fleets must be asked alike. Only a fleet's own terms may differ."""
    if isinstance(request, Begin):
        return digest(replace(request.essentials(), value_of_time=0.0, max_detour=0.0, vehicle=None))
    if isinstance(request, deal_messages.StateTerms):
        return digest(replace(request, max_shift_minutes=0.0, value_of_waiting=0.0))
    return digest(request)


class Pads:
    """One fleet's masks under one agreement of keys.

    A pad depends on the session, the whole list of keys, and the number and content of all requests so far. So none
    comes twice, and fleets that were told different things give a sum that is noise.
    """

    def __init__(self, fleet: str, own: X25519PrivateKey, session: bytes, keys: Sequence[PublicKey]) -> None:
        self.fleets = len(keys)
        self._position = digest(session, *sorted((key.fleet, key.key) for key in keys))
        self._pairs: list[tuple[bytes, bool]] = []
        for key in keys:
            if key.fleet != fleet:
                try:
                    secret = shared_secret(own, key)
                except Untrusted as fault:
                    raise ProtocolError(f"the key of {key.fleet!r} {fault}") from None
                self._pairs.append((secret, key.fleet < fleet))

    def advance(self, request: Request) -> None:
        self._position = digest(self._position, common_part(request))

    def cover(self, layout: Layout, words: Words) -> None:
        """Mask `words` in place with the current pad."""
        for secret, subtract in self._pairs:
            layout.add(words, stream(derive(secret, "pad", self._position), layout.words), subtract)
