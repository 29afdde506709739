"""Serving a dispatcher until the process is stopped."""

import gc
import os
import socket
from collections.abc import Callable
from pathlib import Path

import uvicorn

from fleetshift.dispatching.app import make_app
from fleetshift.dispatching.guard import Guard, is_loopback
from org_agent.dispatch.dispatcher import Dispatcher
from protos.wire.framing import Address
from roadnet.errors import InputError
from roadnet.tables.text import read_text

TOKEN_VARIABLE = "FLEETSHIFT_DISPATCH_TOKEN"
SHORTEST_TOKEN = 16
IDLE_SECONDS = 75
"""Longer than most clients and proxies keep an idle connection, so that they close it first."""


def read_token(file: Path | None, address: Address) -> str | None:
    token = os.environ.get(TOKEN_VARIABLE) if file is None else read_text(file).content
    if token is None and not is_loopback(address.host):
        raise InputError(
            f"--listen {address}: other machines could book trips there, so it needs a token. Put a random one in a "
            f"file and name that with --token-file, or set {TOKEN_VARIABLE}."
        )
    if token is not None and not (
        len(token := token.strip()) >= SHORTEST_TOKEN and token.isascii() and token.isprintable()
    ):
        raise InputError(f"{file or TOKEN_VARIABLE}: a token is one line of {SHORTEST_TOKEN} or more ASCII characters.")
    return token


def serve(
    dispatcher: Dispatcher,
    address: Address,
    token: str | None,
    tls: tuple[Path, Path] | None,
    on_listening: Callable[[Address], None],
) -> None:
    """`tls` is a certificate and its key."""
    certificate, key = tls or (None, None)
    config = uvicorn.Config(
        Guard(make_app(dispatcher), token),
        lifespan="off",
        ws="none",
        log_level="warning",
        access_log=False,
        proxy_headers=False,
        timeout_keep_alive=IDLE_SECONDS,
        ssl_certfile=certificate,
        ssl_keyfile=key,
    )
    try:
        config.load()
    except OSError as error:
        raise InputError(f"{certificate} and {key}: are not a certificate and its key in PEM ({error}).") from None
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        listener = socket.create_server(tuple(address), family=family, backlog=config.backlog)
    except OSError:
        raise InputError(f"Cannot listen on {address}: the port is taken, or the host is not this machine.") from None
    with listener:
        # Connections inherit this. Without it, an answer waits for the client to acknowledge its headers.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        dispatcher.warm_up()
        gc.freeze()  # A full collection over all that is loaded would stall a call for a tenth of a second.
        on_listening(Address(address.host, listener.getsockname()[1]))
        uvicorn.Server(config).run([listener])
