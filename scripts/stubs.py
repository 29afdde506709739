"""Write protos/generated/ from protos/*.proto. With a folder as argument, write below that folder instead."""

import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def generate(target: Path) -> None:
    # The files go by the path of their stubs, so that the stubs import each other as `protos.generated.*`.
    sources = [f"protos/generated/{path.name}" for path in sorted((ROOT / "protos").glob("*.proto"))]
    plugin = Path(sysconfig.get_path("scripts")) / "protoc-gen-mypy"
    protoc = [sys.executable, "-m", "grpc_tools.protoc", "-Iprotos/generated=protos"]
    messages = [f"--python_out={target}", f"--plugin=protoc-gen-mypy={plugin}", f"--mypy_out=quiet:{target}"]
    service = [
        f"--grpc_python_out={target}",
        f"--plugin=protoc-gen-mypy_grpc={plugin}_grpc",
        f"--mypy_grpc_out=quiet:{target}",
    ]
    subprocess.run([*protoc, *messages, *sources], cwd=ROOT, check=True)
    subprocess.run([*protoc, *service, "protos/generated/federation.proto"], cwd=ROOT, check=True)


if __name__ == "__main__":
    generate(Path(sys.argv[1]).resolve() if len(sys.argv) > 1 else ROOT)
