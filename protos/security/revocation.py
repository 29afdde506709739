"""The planner's list of certificates that are shut out."""

import json
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509

from protos.rules.fleet_names import require_fleet_name
from protos.security import credentials as files
from protos.security.credentials import common_name, fingerprint
from roadnet.errors import InputError
from roadnet.support.files import write_atomically

REVOKED_FILE, FORMAT_VERSION = "revoked.json", 1
ISSUED_FOLDER = "issued"
"""The planner's copies of the fleets' certificates, so that each can be revoked."""
CLOCK_SKEW = timedelta(hours=1)
"""A certificate is valid from this long before it was issued."""


@dataclass(frozen=True)
class Revocation:
    fleet: str
    certificate: str
    """Its fingerprint. Empty stands for every one that the fleet was issued until `at`."""
    at: str
    """In ISO 8601."""

    @property
    def last_start(self) -> datetime:
        """Of the certificates that had been issued by then."""
        return datetime.fromisoformat(self.at).astimezone(UTC) - CLOCK_SKEW

    def covers(self, certificate: x509.Certificate) -> bool:
        if self.certificate:
            return self.certificate == fingerprint(certificate)
        return common_name(certificate.subject) == self.fleet and certificate.not_valid_before_utc <= self.last_start


def read_revocations(pki: Path) -> list[Revocation]:
    path = pki / REVOKED_FILE
    try:
        content = json.loads(path.read_bytes())
        if (version := content["format_version"]) != FORMAT_VERSION:
            raise InputError(f"{path}: its format is version {version}, and this release reads {FORMAT_VERSION}.")
        return sorted((Revocation(**entry) for entry in content["revoked"]), key=lambda entry: entry.last_start)
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: this file is damaged. Restore it, or delete it and revoke again.") from None


def add_revocation(pki: Path, fleet: str, certificate: str = "") -> None:
    earlier = read_revocations(pki)
    # Later than any before, since a certificate that was issued within the same second has been dated after those.
    at = max([datetime.now(UTC), *(entry.last_start + CLOCK_SKEW + timedelta(seconds=1) for entry in earlier)])
    entries = [*earlier, Revocation(fleet, certificate, at.isoformat(timespec="seconds"))]
    content = {"format_version": FORMAT_VERSION, "revoked": list(map(asdict, entries))}
    write_atomically(pki / REVOKED_FILE, json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def revoke_certificate(path: Path, pki: Path) -> str:
    """Shut out this one certificate. Returns its fleet's name."""
    advice = "Give a fleet.crt, or a fleet's name."
    certificate, authority = files.read_certificate(path, advice), _authority_certificate(pki)
    if certificate.issuer != authority.subject:
        raise InputError(f"{path}: was issued by another authority than that of {pki}.")
    if certificate == authority or any(
        isinstance(e.value, x509.SubjectAlternativeName) for e in certificate.extensions
    ):
        raise InputError(f"{path}: is not a fleet's certificate. {advice}")
    add_revocation(pki, name := common_name(certificate.subject), fingerprint(certificate))
    return name


def revoke_fleet(name: str, pki: Path) -> int:
    """Shut out every certificate that the fleet has been issued so far. Returns how many of them are on record."""
    require_fleet_name(name)
    _authority_certificate(pki)
    add_revocation(pki, name)
    return len(issued_to(name, pki))


def issued_to(name: str, pki: Path) -> list[x509.Certificate]:
    paths = (path for path in (pki / ISSUED_FOLDER).glob("*.crt") if path.stem.rpartition("-")[0] == name)
    return [files.read_certificate(path, "Delete this copy.") for path in paths]


def _authority_certificate(pki: Path) -> x509.Certificate:
    if not (pki / files.SERVER_CERTIFICATE).exists() and not (pki / files.AUTHORITY_KEY).exists():
        raise InputError(f"{pki}: is not the planner's folder. Name the one that the coordinator gets as --pki.")
    return files.read_certificate(pki / files.AUTHORITY_CERTIFICATE, "Name the folder of `pki init`.")
