import pytest
from hypothesis import given
from hypothesis import strategies as st

from protos.rules.fleet_names import name_key, name_problem, require_fleet_name, safe_name
from roadnet.errors import InputError


@pytest.mark.parametrize("name", ["acme", "Café & Sons, Inc", "O'Hare Cabs (2)", "滴滴", "a.b", "console"])
def test_ordinary_names_are_safe(name):
    assert require_fleet_name(name) == safe_name(name) == name


@pytest.mark.parametrize(
    "name", ["", "..", "a/b", "a\\b", "c:", ".git", "a.", " a", "NUL", "com1.txt", "a\nb", "a\u202e", "é" * 33]
)
def test_unsafe_names_are_refused(name):
    with pytest.raises(InputError, match="no safe folder name"):
        require_fleet_name(name)


def test_names_that_would_share_a_folder_have_one_key():
    assert name_key("CAFÉ") == name_key("cafe\u0301") != name_key("cafe")


@given(st.lists(st.sampled_from(["a", "é" * 20, ".", " ", "/", "\0", "\u202e", "NUL", "com1"])).map("".join))
def test_any_text_has_a_safe_name(text):
    assert name_problem(safe_name(text)) is None
