"""What a request must pass before the service reads it: the token, and the limit on its size."""

import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from fleetshift.dispatching.app import refusal

MOST_BYTES = 16_384


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Guard:
    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, None if token is None else token.encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers, body, more = dict(scope["headers"]), b"", True
        if problem := self._stranger(scope["path"], headers):
            response = refusal(*problem)
            response.headers.update({"WWW-Authenticate": "Bearer"} if self._token else {})
            return await response(scope, receive, send)
        while more and max(len(body), int(headers.get(b"content-length", 0))) <= MOST_BYTES:
            message = await receive()
            if message["type"] != "http.request":
                return None
            body, more = body + message.get("body", b""), message.get("more_body", False)
        if more or len(body) > MOST_BYTES:
            return await refusal(413, "body", f"is over the limit of {MOST_BYTES:,} bytes.")(scope, receive, send)

        async def whole() -> Message:
            return {"type": "http.request", "body": body, "more_body": False}

        return await self._app(scope, whole, send)

    def _stranger(self, path: str, headers: dict[bytes, bytes]) -> tuple[int, str, str] | None:
        if self._token is not None:
            scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
            if path != "/health" and not (
                scheme.lower() == b"bearer" and hmac.compare_digest(token.strip(), self._token)
            ):
                return 401, "Authorization", "must be Bearer and the service's token."
            return None
        # A web page in a browser on this machine can reach loopback too.
        if b"origin" in headers:
            return 403, "Origin", "a request from a web page needs a token."
        try:
            host = urlsplit(b"//" + headers.get(b"host", b"localhost")).hostname or b""
        except ValueError:
            host = b""
        if not is_loopback(host.decode()):
            return 403, "Host", "must be localhost or a loopback address, unless the service has a token."
        return None
