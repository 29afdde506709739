"""Credentials for tests."""

from protos.security.pki import approve_request, init_authority, request_certificate


def make_pki(folder, fleets, hosts=("localhost", "127.0.0.1"), days=365):
    """An authority in `folder/planner`, and each fleet's credentials in `folder/NAME`. Returns the planner's folder."""
    planner = folder / "planner"
    if not planner.exists():
        init_authority(planner, hosts)
    for name in fleets:
        approve_request(request_certificate(name, folder / name), planner, folder / name, days)
    return planner
