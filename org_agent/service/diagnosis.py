"""Why a connection failed. gRPC gives a refused certificate the status of a coordinator that is not up yet."""

from protos.security.credentials import Credentials, Untrusted, verify_signature
from protos.wire.framing import Address


def certificate_fault(details: str, address: Address, credentials: Credentials) -> str:
    """The certificate at fault, in words, from the details of an UNAVAILABLE status. Empty if none is."""
    if "Hostname Verification Check failed" in details:
        return (
            f"The certificate of the coordinator at {address} is not for the host {address.host}. "
            "Connect by a name that the planner gave to `fleetshift pki init --host`."
        )
    if "CERTIFICATE_VERIFY_FAILED" in details:
        if "has expired" in details or "not yet valid" in details:
            return f"The certificate of the coordinator at {address} is out of date, or this clock is wrong."
        return (
            f"The coordinator at {address} belongs to another authority than this agent's ca.crt. "
            "Check the address, or ask this planner to approve your request.csr."
        )
    # A coordinator that refuses the agent's certificate just hangs up, so the agent repeats the check itself.
    try:
        verify_signature(credentials.authority, credentials.certificate, credentials.name, b"", credentials.sign(b""))
    except Untrusted as fault:
        return f"The coordinator at {address} cannot accept this agent, which {fault}. Ask the planner for a new one."
    return ""


def last_attempt(details: str) -> str:
    if "failed to connect" in details and "Socket closed" in details:
        return "Something there hangs up in the handshake. It may refuse this agent's certificate: compare the clocks."
    return f"Last attempt: {details}"
