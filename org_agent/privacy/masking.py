"""The layer that masks an agent's replies, and refuses whatever would get around the masks."""

import secrets

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from protos.messages import AgreeKeys, Answer, Begin, Commit, Done, Masked, Offer, PublicKey, Reply, Request, ShareKey
from protos.security import masks
from protos.security.credentials import Credentials, Untrusted
from protos.security.fixed_point import Layout
from protos.security.masks import MIN_FLEETS, SUMMANDS, Pads
from protos.transport import ProtocolError, Responder
from protos.window_messages import AskClaims, Claim, ReadDriven, Recount
from protos.wire.journal import Remember, forget

SECRET = "mask secret"


class MaskingAgent:
    """Passes everything through until it is asked for a key. From then on it never again answers in the open.

    With `credentials` it signs its key and accepts only signed keys. With `require_masked` it never answers in the open
    at all. An agent that resumes needs `remember`, and must send nothing that differs from what it sent before, or a
    pad would cover two contents. `CheckpointedAgent` sees to both.
    """

    def __init__(
        self,
        inner: Responder,
        name: str,
        credentials: Credentials | None = None,
        *,
        require_masked: bool = False,
        remember: Remember = forget,
    ) -> None:
        self._inner = inner
        self._name = name
        self._credentials = credentials
        self._masked = require_masked
        self._remember = remember
        self._keys_shared = 0
        self._session = b""
        self._unused_key: X25519PrivateKey | None = None
        self._pads: Pads | None = None
        self._entries = 0
        self._spans: dict[str, int] = {}

    def handle(self, request: Request) -> Reply:
        if isinstance(request, ShareKey):
            return self._share_key(request.session)
        if isinstance(request, AgreeKeys):
            return self._agree(request)
        if not self._masked:
            return self._inner.handle(request)
        if type(request) in SUMMANDS:
            return self._mask(request)
        # Whether an offer of counts is accepted would tell of the fleet's own counts.
        without_counts = isinstance(request, Offer) and request.kind in ("own", "usual")
        if without_counts or isinstance(request, Commit | ReadDriven | AskClaims):
            reply = self._inner.handle(request)
            if isinstance(reply, Answer | Claim | Done):
                return reply
        raise ProtocolError(
            f"this fleet answers only under masks, and {type(request).__name__} would reveal its counts"
        )

    def _share_key(self, session: bytes) -> PublicKey:
        # The count makes the key new even if the coordinator repeats a session.
        self._keys_shared += 1
        secret = self._remember(SECRET, lambda: secrets.token_bytes(32))
        self._unused_key = X25519PrivateKey.from_private_bytes(masks.derive(secret, "key", session, self._keys_shared))
        self._masked, self._session, self._pads, self._entries = True, session, None, 0
        key = self._unused_key.public_key().public_bytes_raw()
        if (own := self._credentials) is None:
            return PublicKey(self._name, key, b"", b"")
        # A replay must give the same reply, even if the certificate has been renewed since.
        certificate = self._remember("certificate", lambda: own.certificate)
        signature = self._remember("signature", lambda: own.sign(masks.signed_content(session, self._name, key)))
        return PublicKey(self._name, key, certificate, signature)

    def _agree(self, request: AgreeKeys) -> Done:
        own = self._unused_key
        if own is None or request.session != self._session:
            raise ProtocolError("the list of keys is not for the key that this fleet shared last")
        keys = {key.fleet: key.key for key in request.keys}
        if len(keys) < len(request.keys):
            raise ProtocolError("the list of keys names a fleet twice")
        if len(keys) < MIN_FLEETS:
            raise ProtocolError(f"masks need at least {MIN_FLEETS} fleets, and the list of keys has {len(keys)}")
        if keys.get(self._name) != own.public_key().public_bytes_raw():
            raise ProtocolError("the list of keys lacks this fleet's own key")
        if self._credentials is not None:
            for key in request.keys:
                try:
                    masks.check_signed(key, request.session, self._credentials.authority)
                except Untrusted as fault:
                    raise ProtocolError(f"the key of {key.fleet!r} {fault}") from None
        self._pads, self._unused_key = Pads(self._name, own, request.session, request.keys), None
        return Done()

    def _mask(self, request: Request) -> Masked:
        kind = SUMMANDS[type(request)]
        if isinstance(request, Begin):
            self._entries, self._spans = request.model.link_minutes.size, request.model.spans
        elif isinstance(request, Recount):
            self._entries = request.entries
        layout = Layout(kind, self._entries, self._spans)
        if self._pads is None:
            if not isinstance(request, Begin) or self._unused_key is None:
                raise ProtocolError("this fleet answers only under masks, and the coordinator has agreed no keys")
            # Too few fleets came. The agent still needs the model to write its usual routes, and answers with noise.
            self._inner.handle(request)
            noise_key = masks.derive(self._unused_key.private_bytes_raw(), "noise")
            return Masked(kind.__name__, masks.stream(noise_key, layout.words))
        if not self._entries:
            raise ProtocolError(f"{type(request).__name__} came before Begin")

        self._pads.advance(request)
        summand = self._inner.handle(request)
        if not isinstance(summand, kind):
            raise ProtocolError(f"the answer to {type(request).__name__} cannot be masked")
        words = layout.encode(summand, self._pads.fleets)
        self._pads.cover(layout, words)
        return Masked(kind.__name__, words)
