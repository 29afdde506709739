"""The command `dispatch`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def dispatch(
    folder: Annotated[Path, typer.Argument(metavar="FLEET_FOLDER", help="A fleet's folder of a plan, or its agent's.")],
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Port 0 takes a free one.")] = "127.0.0.1:8470",
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Holds the token that clients must send. Needed off loopback.")
    ] = None,
    certificate: Annotated[Path | None, typer.Option(metavar="FILE", help="Serve HTTPS with this, and --key.")] = None,
    key: Annotated[Path | None, typer.Option(metavar="FILE", help="The certificate's private key.")] = None,
    time_zone: Annotated[
        str | None, typer.Option(metavar="NAME", help="The city's, for timestamps that state an offset.")
    ] = None,
    snap_metres: Annotated[
        float, typer.Option(metavar="M", help="The farthest that an end may be from a zone.")
    ] = 1000,
    sync: Annotated[bool, typer.Option("--sync", help="Put each answer on the disk before it is given.")] = False,
) -> None:
    """Answer trips over HTTP as they are booked, with a route and its pay."""
    from fleetshift.commands.streams import showing_log
    from fleetshift.dispatching.server import read_token, serve
    from org_agent.dispatch.dispatcher import Dispatcher
    from protos.wire.framing import Address
    from roadnet.errors import InputError

    address = Address.parse(listen, "--listen")
    token = read_token(token_file, address)
    if (certificate is None) != (key is None):
        raise InputError("--certificate and --key go together. Give both or neither.")

    def say(bound: Address) -> None:
        waiting = "" if dispatcher.ready else f" There is no plan in {folder} yet."
        print(f"Listening on {'https' if key else 'http'}://{bound}{waiting}", flush=True)

    with (
        showing_log("fleetshift.dispatch"),
        Dispatcher(folder, snap_metres=snap_metres, time_zone=time_zone, sync=sync) as dispatcher,
        suppress(KeyboardInterrupt),
    ):
        serve(dispatcher, address, token, (certificate, key) if certificate and key else None, say)
