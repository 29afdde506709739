"""Reading each side's key and certificates, and signing with them. pki.py makes the files."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from roadnet.errors import FleetshiftError, InputError

AUTHORITY_KEY, AUTHORITY_CERTIFICATE = "ca.key", "ca.crt"
SERVER_KEY, SERVER_CERTIFICATE = "server.key", "server.crt"
FLEET_KEY, FLEET_CERTIFICATE, REQUEST = "fleet.key", "fleet.crt", "request.csr"

_PLANNER_HELP = "The planner makes it with `fleetshift pki init`."
_FLEET_KEY_HELP = "Make it with `fleetshift pki request`."
_FLEET_CERTIFICATE_HELP = "Send request.csr to the planner, who hands back fleet.crt and ca.crt."
_RENEW_SERVER = "Renew it with `fleetshift pki init --renew`."


class Untrusted(FleetshiftError):
    """A certificate or signature does not hold. The message continues a sentence about it: "expired on ..."."""


@dataclass(frozen=True)
class Credentials:
    """One side's identity. The three byte strings are PEM, as gRPC takes them."""

    name: str
    key: bytes = field(repr=False)
    certificate: bytes = field(repr=False)
    authority: bytes = field(repr=False)

    def sign(self, content: bytes) -> bytes:
        # Deterministic, so that a replayed request gets the very same reply.
        return _parse_key(self.key).sign(content, ec.ECDSA(hashes.SHA256(), deterministic_signing=True))


def load_server(folder: Path) -> Credentials:
    """The coordinator's credentials. It does not need the authority's key, which can stay offline."""
    key = read_key(folder / SERVER_KEY, _PLANNER_HELP)
    return _load(folder, key, SERVER_CERTIFICATE, ExtendedKeyUsageOID.SERVER_AUTH, _PLANNER_HELP, _RENEW_SERVER)


def load_fleet(folder: Path) -> Credentials:
    """An agent's credentials. Their `name` is the fleet's identity."""
    key = read_key(folder / FLEET_KEY, _FLEET_KEY_HELP)
    advice = _FLEET_CERTIFICATE_HELP
    return _load(folder, key, FLEET_CERTIFICATE, ExtendedKeyUsageOID.CLIENT_AUTH, advice, advice)


def load_authority(folder: Path) -> tuple[ec.EllipticCurvePrivateKey, x509.Certificate]:
    key = read_key(folder / AUTHORITY_KEY, _PLANNER_HELP)
    certificate = read_certificate(folder / AUTHORITY_CERTIFICATE, _PLANNER_HELP)
    if certificate.public_key() != key.public_key():
        raise InputError(f"{folder / AUTHORITY_CERTIFICATE}: does not match the key {AUTHORITY_KEY} beside it.")
    try:
        _check_dates(certificate)
    except Untrusted as fault:
        raise InputError(f"{folder / AUTHORITY_CERTIFICATE}: {fault}. Make a new authority in a new folder.") from None
    return key, certificate


def verify_signature(authority: bytes, certificate: bytes, fleet: str, content: bytes, signature: bytes) -> None:
    """Raise `Untrusted` unless `fleet`, holding a valid certificate of `authority`, signed `content`."""
    try:
        signer = x509.load_pem_x509_certificate(certificate)
        _check_issue(signer, x509.load_pem_x509_certificate(authority), ExtendedKeyUsageOID.CLIENT_AUTH)
        key = signer.public_key()
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise Untrusted("comes with no readable certificate") from None
    except Untrusted as fault:
        raise Untrusted(f"comes with a certificate that {fault}") from None
    if common_name(signer.subject) != fleet:
        raise Untrusted(f"comes with the certificate of {common_name(signer.subject)!r}")
    try:
        if not isinstance(key, ec.EllipticCurvePublicKey):
            raise InvalidSignature
        key.verify(signature, content, ec.ECDSA(hashes.SHA256()))
    except InvalidSignature:
        raise Untrusted("has a signature that does not hold") from None


def common_name(subject: x509.Name) -> str:
    """The subject's one name, or "" if it has none or several."""
    names = subject.get_attributes_for_oid(NameOID.COMMON_NAME)
    return str(names[0].value) if len(names) == 1 else ""


def fingerprint(certificate: x509.Certificate) -> str:
    """SHA-256 in hex, to compare over another channel."""
    return certificate.fingerprint(hashes.SHA256()).hex()


def read_file(path: Path, advice: str) -> bytes:
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such file. {advice}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def read_key(path: Path, advice: str) -> ec.EllipticCurvePrivateKey:
    try:
        return _parse_key(read_file(path, advice))
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(f"{path}: not an unencrypted elliptic-curve key in PEM form. {advice}") from None


def read_certificate(path: Path, advice: str) -> x509.Certificate:
    try:
        return x509.load_pem_x509_certificate(read_file(path, advice))
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{path}: not a certificate in PEM form. {advice}") from None


def key_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def pem(document: x509.Certificate | x509.CertificateSigningRequest) -> bytes:
    return document.public_bytes(serialization.Encoding.PEM)


def _parse_key(content: bytes) -> ec.EllipticCurvePrivateKey:
    key = serialization.load_pem_private_key(content, password=None)
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise TypeError("not an elliptic-curve key")
    return key


def _load(
    folder: Path, key: ec.EllipticCurvePrivateKey, file: str, use: x509.ObjectIdentifier, advice: str, renewal: str
) -> Credentials:
    certificate = read_certificate(folder / file, advice)
    authority = read_certificate(folder / AUTHORITY_CERTIFICATE, advice)
    try:
        if certificate.public_key() != key.public_key():
            raise Untrusted("does not match the key beside it")
        _check_issue(certificate, authority, use)
    except Untrusted as fault:
        raise InputError(f"{folder / file}: this certificate {fault}. {renewal}") from None
    return Credentials(common_name(certificate.subject), key_pem(key), pem(certificate), pem(authority))


def _check_issue(certificate: x509.Certificate, authority: x509.Certificate, use: x509.ObjectIdentifier) -> None:
    try:
        certificate.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature):
        raise Untrusted(f"was issued by another authority than that of {AUTHORITY_CERTIFICATE}") from None
    # No certificate outlives its authority, so the authority's dates need no check of their own.
    _check_dates(certificate)
    uses = [item.value for item in certificate.extensions if isinstance(item.value, x509.ExtendedKeyUsage)]
    if not uses or use not in uses[0]:
        raise Untrusted(f"is not {'a fleet' if use == ExtendedKeyUsageOID.CLIENT_AUTH else 'a coordinator'}'s")


def _check_dates(certificate: x509.Certificate) -> None:
    now = datetime.now(UTC)
    if now > certificate.not_valid_after_utc:
        raise Untrusted(f"expired on {certificate.not_valid_after_utc:%Y-%m-%d at %H:%M} UTC")
    if now < certificate.not_valid_before_utc:
        raise Untrusted(
            f"is not valid before {certificate.not_valid_before_utc:%Y-%m-%d at %H:%M} UTC (check the clock)"
        )
