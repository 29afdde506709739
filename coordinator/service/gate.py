"""Who may connect, as the planner's folder of certificates says at each moment."""

import logging
import threading
from pathlib import Path

from cryptography import x509

from protos.security.credentials import Credentials, load_server
from protos.security.renewal import Renewing
from protos.security.revocation import REVOKED_FILE, read_revocations
from roadnet.errors import InputError
from roadnet.support.files import version_of

log = logging.getLogger("fleetshift.coordinator")


class Gate:
    def __init__(self, pki: Path) -> None:
        self.renewing = Renewing(pki, load_server, log, "Renew it with `fleetshift pki init --renew`.")
        self._pki, self._lock = pki, threading.Lock()
        self._version: object = None
        self._revocations = read_revocations(pki)

    @property
    def credentials(self) -> Credentials:
        return self.renewing()

    def is_revoked(self, certificate: x509.Certificate) -> bool:
        with self._lock:
            self._refresh()
            return any(revocation.covers(certificate) for revocation in self._revocations)

    def _refresh(self) -> None:
        """A list that is gone or damaged lets nobody back in."""
        try:
            if (version := version_of(self._pki / REVOKED_FILE)) != self._version:
                self._version = version
                self._revocations = read_revocations(self._pki)
        except InputError as error:
            log.error("%s The list that was read before stays in force.", error)
        except OSError:
            pass
