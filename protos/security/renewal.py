"""Certificates in a process that runs for months: taking up a renewed one, and warning before one expires."""

import logging
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509

from protos.security.credentials import Credentials
from roadnet.errors import InputError
from roadnet.support.files import version_of

WARNING_SECONDS = 31 * 86_400
_warned: dict[tuple[str, str, float], float] = {}


def expiry_of(certificate: bytes) -> float:
    """Unix time."""
    return x509.load_pem_x509_certificate(certificate).not_valid_after_utc.timestamp()


def expires_soon(expires_at: float) -> bool:
    return expires_at - time.time() < WARNING_SECONDS


def warn_of_expiry(log: logging.Logger, what: str, expires_at: float, advice: str) -> None:
    """Once a day in its last month."""
    key, now = (log.name, what, expires_at), time.time()
    if expires_soon(expires_at) and expires_at > 0 and now - _warned.get(key, 0) >= 86_400:
        _warned[key] = now
        moment = f"{datetime.fromtimestamp(expires_at, UTC):%Y-%m-%d at %H:%M} UTC"
        log.warning("%s %s on %s. %s", what, "expires" if expires_at > now else "expired", moment, advice)


class Renewing:
    """Gives the credentials that a folder holds now. While those are unusable, as in mid-copy, the last ones stay."""

    def __init__(self, folder: Path, load: Callable[[Path], Credentials], log: logging.Logger, advice: str) -> None:
        self._folder, self._load, self._log, self._advice = folder, load, log, advice
        self._lock, self._version = threading.Lock(), self._files()
        self._take(load(folder))

    def __call__(self) -> Credentials:
        with self._lock:
            if (version := self._files()) != self._version:
                self._version = version
                self._reload()
            warn_of_expiry(self._log, f"The certificate in {self._folder}", self.expires_at, self._advice)
            return self._credentials

    def _reload(self) -> None:
        held = self._credentials
        try:
            found = self._load(self._folder)
            if (found.name, found.authority) != (held.name, held.authority):
                raise InputError(f"{self._folder}: now has another name or authority, which needs a restart.")
        except InputError as error:
            self._log.warning("%s The certificate that was read before stays in use.", error)
            return
        if found != held:
            self._take(found)
            self._log.info("Took up the renewed certificate in %s.", self._folder)

    def _take(self, credentials: Credentials) -> None:
        self._credentials, self.expires_at = credentials, expiry_of(credentials.certificate)

    def _files(self) -> object:
        try:
            return [version_of(path) for path in sorted(self._folder.iterdir()) if path.suffix in (".crt", ".key")]
        except OSError:
            return None
