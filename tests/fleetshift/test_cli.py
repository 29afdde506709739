import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("module", "absent"),
    [("fleetshift.cli", {"numpy", "pydantic", "rich"}), ("fleetshift.api", {"ray", "mip", "grpc", "cryptography"})],
)
def test_heavy_libraries_load_only_when_needed(module, absent):
    code = f"import sys, {module}; print(*sys.modules)"
    assert not absent & set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
