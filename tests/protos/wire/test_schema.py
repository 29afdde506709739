"""The dataclasses, the .proto files and the committed stubs say the same thing."""

import runpy
from dataclasses import is_dataclass
from pathlib import Path

import pytest
from google.protobuf.descriptor import FieldDescriptor

from protos.generated import arrays_pb2
from protos.wire.schema import ELEMENTS, annotations, message_types, repeated, wire_type

ROOT = Path(__file__).parents[3]
SCALARS = {float: "double", int: "int64", bool: "bool", str: "string", bytes: "bytes"}
SCALAR_CODES = {getattr(FieldDescriptor, f"TYPE_{name.upper()}"): name for name in SCALARS.values()}


def with_parts(kinds):
    found = dict.fromkeys(kinds)
    for kind in kinds:
        parts = [repeated(hint) or hint for hint in annotations(kind).values()]
        found |= dict.fromkeys(with_parts([part for part in parts if is_dataclass(part)]))
    return list(found)


def wanted_type(hint):
    if hint in ELEMENTS:
        return f"Array of {ELEMENTS[hint].name.upper()}"
    return f"repeated {wanted_type(repeated(hint))}" if repeated(hint) else SCALARS.get(hint, hint.__name__)


def declared_type(field):
    name = field.message_type.name if field.message_type else SCALAR_CODES.get(field.type)
    if name == "Array":
        name += f" of {arrays_pb2.Element.Name(field.GetOptions().Extensions[arrays_pb2.element])}"
    return f"repeated {name}" if field.is_repeated else name


def test_each_dataclass_has_the_fields_of_its_protobuf_message():
    kinds = with_parts(message_types().values())
    declared = {kind: {f.name: declared_type(f) for f in wire_type(kind).DESCRIPTOR.fields} for kind in kinds}
    assert declared == {kind: {name: wanted_type(hint) for name, hint in annotations(kind).items()} for kind in kinds}
    files = {wire_type(kind).DESCRIPTOR.file for kind in kinds}
    assert {name for file in files for name in file.message_types_by_name} == {kind.__name__ for kind in kinds}


def test_each_module_of_messages_has_a_proto_file():
    stems = [{path.stem for path in (ROOT / "protos").glob(f"*messages.{kind}")} for kind in ("py", "proto")]
    assert stems[0] == stems[1]


def test_committed_stubs_are_current(tmp_path):
    for tool in ("grpc_tools", "mypy_protobuf"):
        pytest.importorskip(tool, reason="the lint extra generates the stubs")
    runpy.run_path(str(ROOT / "scripts/stubs.py"))["generate"](tmp_path)
    fresh, committed = (
        {path.name: path.read_text() for path in (root / "protos/generated").glob("*_pb2*")}
        for root in (tmp_path, ROOT)
    )
    stale = [name for name in fresh | committed if fresh.get(name) != committed.get(name)]
    assert fresh and not stale, "run `python scripts/stubs.py`"
