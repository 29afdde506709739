"""All that the release offered is still there. Additions pass."""

import json

import pytest

from tests.release.compatibility import breaks
from tests.release.outputs import describe_outputs, write_outputs
from tests.release.runners import Today
from tests.release.samples import SAMPLES
from tests.release.surface import describe, signature

RELEASES = [json.loads(path.read_text()) for path in sorted(SAMPLES.parent.glob("v*/surface.json"))]


@pytest.mark.parametrize("section", [section for section in RELEASES[0] if section != "outputs"])
def test_names_and_defaults_are_kept(section):
    for released in RELEASES:
        assert list(breaks(released[section], describe(released["python"])[section])) == []


def test_output_fields_and_columns_are_kept(city, tmp_path):
    with Today(city) as today:
        write_outputs(today, city, tmp_path / "pki", tmp_path / "out")
    for released in RELEASES:
        assert list(breaks(released["outputs"], describe_outputs(tmp_path / "out"))) == []


@pytest.mark.parametrize(
    ("changed", "compatible"),
    [
        pytest.param(lambda a, b=1, d=3, *, c=2, e=4: None, True, id="new optional ones"),
        pytest.param(lambda a=0, b=1, c=2: None, True, id="loosened"),
        pytest.param(lambda a, b=1: None, False, id="removed"),
        pytest.param(lambda a, b=1, *, d=2: None, False, id="renamed"),
        pytest.param(lambda a, d=3, b=1, *, c=2: None, False, id="reordered"),
        pytest.param(lambda a, b=1, *, c=2, d: None, False, id="a new required one"),
        pytest.param(lambda a, b, *, c=2: None, False, id="now required"),
        pytest.param(lambda a, b=1, *, c=3: None, False, id="another default"),
        pytest.param(lambda a, *, b=1, c=2: None, False, id="now by name only"),
        pytest.param(lambda a, /, b=1, *, c=2: None, False, id="now by position only"),
    ],
)
def test_the_rule_is_compatibility(changed, compatible):
    assert (not list(breaks(signature(lambda a, b=1, *, c=2: None), signature(changed)))) == compatible
