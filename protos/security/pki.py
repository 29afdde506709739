"""The planner's certificate authority: making keys, requests and certificates. credentials.py reads them."""

import ipaddress
import os
import re
import secrets
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from protos.rules.fleet_names import name_problem, require_fleet_name
from protos.security import credentials as files
from protos.security.credentials import common_name, key_pem, pem
from protos.security.revocation import CLOCK_SKEW, ISSUED_FOLDER, issued_to, read_revocations
from roadnet.errors import InputError
from roadnet.support.files import PRIVATE, create, write_atomically

AUTHORITY_DAYS = 3650
CERTIFICATE_DAYS = 365
_HOST_LABEL = re.compile(r"[a-z0-9_]([a-z0-9_-]{0,61}[a-z0-9])?")


def init_authority(folder: Path, hosts: Sequence[str], days: float = CERTIFICATE_DAYS) -> x509.Certificate:
    """Make the authority, and the coordinator's key and certificate for `hosts`. Returns the authority's certificate.

    Here and below, a negative `days` gives a certificate that has already expired.
    """
    names = _host_names(hosts)
    for file in (files.AUTHORITY_KEY, files.AUTHORITY_CERTIFICATE, files.SERVER_KEY, files.SERVER_CERTIFICATE):
        if os.path.lexists(folder / file):
            raise InputError(
                f"{folder / file} exists, and is never replaced. "
                "Use another folder, or add --renew for a new server certificate."
            )
    authority_key, server_key = _new_key(), _new_key()
    # A name of its own keeps two planners' authorities apart.
    subject = _subject(f"fleetshift authority {secrets.token_hex(4)}")
    authority = (
        _draft(subject, authority_key.public_key(), subject, datetime.now(UTC) + timedelta(days=AUTHORITY_DAYS))
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(_key_usage(authority=True), critical=True)
        .sign(authority_key, hashes.SHA256())
    )
    server = _issue("fleetshift coordinator", server_key.public_key(), authority_key, authority, days, names)
    _write_key(folder / files.AUTHORITY_KEY, authority_key)
    _write_key(folder / files.SERVER_KEY, server_key)
    write_atomically(folder / files.AUTHORITY_CERTIFICATE, pem(authority))
    write_atomically(folder / files.SERVER_CERTIFICATE, pem(server))
    return authority


def renew_server(folder: Path, hosts: Sequence[str], days: float = CERTIFICATE_DAYS) -> x509.Certificate:
    """Replace the coordinator's certificate alone, so that fleets need nothing new. Returns the authority's."""
    names = _host_names(hosts)
    authority_key, authority = files.load_authority(folder)
    key = _existing_or_new_key(folder / files.SERVER_KEY)
    server = _issue("fleetshift coordinator", key.public_key(), authority_key, authority, days, names)
    write_atomically(folder / files.SERVER_CERTIFICATE, pem(server))
    return authority


def request_certificate(name: str, folder: Path) -> Path:
    """Make a fleet's key and its request, which holds only the name and the public key. Returns the request's path."""
    require_fleet_name(name)
    if os.path.lexists(folder / files.FLEET_KEY):
        raise InputError(
            f"{folder / files.FLEET_KEY} exists, and is never replaced. "
            f"To renew, send the planner {files.REQUEST} again; for a new key, use another folder."
        )
    key = _new_key()
    request = x509.CertificateSigningRequestBuilder().subject_name(_subject(name)).sign(key, hashes.SHA256())
    _write_key(folder / files.FLEET_KEY, key)
    write_atomically(folder / files.REQUEST, pem(request))
    return folder / files.REQUEST


def approve_request(request: Path, pki: Path, out: Path, days: float = CERTIFICATE_DAYS) -> x509.Certificate:
    """Write the fleet's certificate and the authority's into `out`. Returns the fleet's."""
    name, key = read_request(request)
    authority_key, authority = files.load_authority(pki)
    advice = "Use another --out folder."
    for file, subject in ((files.FLEET_CERTIFICATE, _subject(name)), (files.AUTHORITY_CERTIFICATE, authority.subject)):
        if (out / file).exists() and (held := files.read_certificate(out / file, advice).subject) != subject:
            raise InputError(f"{out / file} is the certificate of {common_name(held)!r}. {advice}")
    revoked = [entry for entry in read_revocations(pki) if entry.fleet == name and not entry.certificate]
    if any(old.public_key() == key and entry.covers(old) for entry in revoked for old in issued_to(name, pki)):
        raise InputError(f"{request}: its key was revoked. Ask {name!r} for a new one, made in another folder.")
    start = revoked[-1].last_start + timedelta(seconds=1) if revoked else None
    certificate = _issue(name, key, authority_key, authority, days, None, start)
    _make_folder(out)
    with suppress(OSError):  # The authority may be kept on a medium that cannot be written.
        write_atomically(pki / ISSUED_FOLDER / f"{name}-{files.fingerprint(certificate)[:12]}.crt", pem(certificate))
    write_atomically(out / files.AUTHORITY_CERTIFICATE, pem(authority))
    write_atomically(out / files.FLEET_CERTIFICATE, pem(certificate))
    return certificate


def read_request(path: Path) -> tuple[str, ec.EllipticCurvePublicKey]:
    """The name and key of a request that its key has signed. Whatever else it asks for is ignored."""
    advice = "A fleet makes it with `fleetshift pki request`."
    try:
        request = x509.load_pem_x509_csr(files.read_file(path, advice))
        name, key, signed = common_name(request.subject), request.public_key(), request.is_signature_valid
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise InputError(f"{path}: not a certificate request in PEM form. {advice}") from None
    if not signed:
        raise InputError(f"{path}: its signature does not hold, so it was damaged or altered. Ask for it again.")
    if not isinstance(key, ec.EllipticCurvePublicKey) or not isinstance(key.curve, ec.SECP256R1):
        raise InputError(f"{path}: its key is not on the curve P-256. {advice}")
    if problem := name_problem(name):
        raise InputError(f"{path}: the fleet name {name!r} cannot be used: {problem}.")
    return name, key


def key_fingerprint(key: ec.EllipticCurvePublicKey) -> str:
    """For fleet and planner to compare over another channel."""
    return x509.SubjectKeyIdentifier.from_public_key(key).digest.hex()


def _host_names(hosts: Sequence[str]) -> list[x509.GeneralName]:
    if not hosts:
        raise InputError("Give --host: the name or IP address that agents will connect to.")
    return list(dict.fromkeys(map(_host_name, hosts)))


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host.removeprefix("[").removesuffix("]")))
    except ValueError:
        pass
    try:
        name = host.removesuffix(".").encode("idna").decode().lower()
    except UnicodeError:
        name = ""
    labels = name.split(".")
    if len(name) > 253 or labels[-1].isdigit() or not all(map(_HOST_LABEL.fullmatch, labels)):
        raise InputError(f"--host {host!r} is no host name or IP address. Give it without a port or scheme.")
    return x509.DNSName(name)


def _issue(
    name: str,
    key: ec.EllipticCurvePublicKey,
    authority_key: ec.EllipticCurvePrivateKey,
    authority: x509.Certificate,
    days: float,
    hosts: list[x509.GeneralName] | None,
    earliest_start: datetime | None = None,
) -> x509.Certificate:
    """A server's certificate if it has hosts, else a client's. Neither can serve as the other."""
    end = min(datetime.now(UTC) + timedelta(days=min(days, AUTHORITY_DAYS)), authority.not_valid_after_utc)
    use = ExtendedKeyUsageOID.SERVER_AUTH if hosts else ExtendedKeyUsageOID.CLIENT_AUTH
    draft = (
        _draft(_subject(name), key, authority.subject, end, earliest_start)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(_key_usage(authority=False), critical=True)
        .add_extension(x509.ExtendedKeyUsage([use]), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(authority_key.public_key()), critical=False)
    )
    if hosts:
        draft = draft.add_extension(x509.SubjectAlternativeName(hosts), critical=False)
    return draft.sign(authority_key, hashes.SHA256())


def _draft(
    subject: x509.Name,
    key: ec.EllipticCurvePublicKey,
    issuer: x509.Name,
    end: datetime,
    earliest_start: datetime | None = None,
) -> x509.CertificateBuilder:
    start = min(datetime.now(UTC), end) - CLOCK_SKEW
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer)
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(min(max(start, earliest_start or start), end))
        .not_valid_after(end)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
    )


def _key_usage(authority: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=not authority,
        key_cert_sign=authority,
        crl_sign=authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )


def _subject(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])


def _new_key() -> ec.EllipticCurvePrivateKey:
    return ec.generate_private_key(ec.SECP256R1())


def _existing_or_new_key(path: Path) -> ec.EllipticCurvePrivateKey:
    if not os.path.lexists(path):
        _write_key(path, _new_key())
    return files.read_key(path, "Delete it, and a new one is made.")


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{folder} is not a folder.") from None


def _write_key(path: Path, key: ec.EllipticCurvePrivateKey) -> None:
    """Private from its first byte, and never in place of another key."""
    _make_folder(path.parent)
    create(path, key_pem(key), PRIVATE)
