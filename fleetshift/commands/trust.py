"""The commands `pki` and `audit`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()
pki = typer.Typer(
    help="Make the keys and certificates of a federated run.", no_args_is_help=True, rich_markup_mode=None
)
app.add_typer(pki, name="pki")

Days = Annotated[int, typer.Option(min=1, max=3650, help="Days for which the certificate is valid.")]


@pki.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to keep the keys and certificates.")],
    host: Annotated[
        list[str], typer.Option(metavar="NAME", help="A name or IP address that agents connect to. Repeat for more.")
    ],
    days: Days = 365,
    renew: Annotated[bool, typer.Option("--renew", help="Keep the authority; replace the server certificate.")] = False,
) -> None:
    """For the planner: make the authority and the coordinator's certificate."""
    from protos.security.credentials import fingerprint
    from protos.security.pki import init_authority, renew_server

    authority = (renew_server if renew else init_authority)(folder, host, days)
    print(f"Wrote {'' if renew else 'an authority and '}a server certificate for {', '.join(host)} to {folder}.")
    print(f"Authority fingerprint: {fingerprint(authority)}")


@pki.command()
def request(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The fleet's name in the planner's scenario.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to keep the key and the request.")],
) -> None:
    """For a fleet, on its own machine: make its key and a request for the planner."""
    from protos.security.pki import key_fingerprint, read_request, request_certificate

    path = request_certificate(name, out)
    print(f"Send {path} to the planner. The key beside it stays on this machine.")
    print(f"Key fingerprint: {key_fingerprint(read_request(path)[1])}")


@pki.command()
def approve(
    csr: Annotated[Path, typer.Argument(metavar="CSR", help="A fleet's request.csr.")],
    authority: Annotated[Path, typer.Option("--pki", metavar="DIR", help="The folder of `pki init`.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the two certificates.")],
    days: Days = 365,
) -> None:
    """For the planner: certify a fleet's request."""
    from protos.security.pki import approve_request, key_fingerprint, read_request

    name, key = read_request(csr)
    certificate = approve_request(csr, authority, out, days)
    print(f'Certified the fleet "{name}" until {certificate.not_valid_after_utc:%Y-%m-%d}.')
    print(f"Key fingerprint: {key_fingerprint(key)} (check with the fleet that its own is the same)")
    print(f"Hand back fleet.crt and ca.crt from {out}.")


@pki.command()
def revoke(
    what: Annotated[
        str, typer.Argument(metavar="CERTIFICATE|NAME", help="One fleet.crt, or a fleet's name for all that it holds.")
    ],
    authority: Annotated[Path, typer.Option("--pki", metavar="DIR", help="The coordinator's folder of `pki init`.")],
) -> None:
    """For the planner: shut a certificate out. A running coordinator obeys within seconds."""
    from protos.security.revocation import revoke_certificate, revoke_fleet

    if Path(what).is_file() or Path(what).name != what or what.endswith((".crt", ".pem")):
        name = revoke_certificate(Path(what), authority)
        print(f'Revoked this certificate of "{name}". Any others stay valid: if its key is stolen, revoke the name.')
    else:
        known = revoke_fleet(what, authority)
        print(f'Revoked every certificate that "{what}" has been issued so far. To let it back in, approve a new key.')
        if not known:
            print(f'warning: {authority} has no copy of a certificate of "{what}". Check the name.', file=sys.stderr)


@app.command()
def audit(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of an agent or of a plan.")],
) -> None:
    """Sum up what each fleet's agent disclosed."""
    from org_agent.privacy.audit import audit, describe

    print(describe(audit(folder)))
