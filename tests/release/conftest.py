import pytest

from tests.release.city import MODES
from tests.release.samples import copy_of


@pytest.fixture
def city(tmp_path):
    return copy_of("city", tmp_path)


@pytest.fixture(params=MODES)
def mode(request):
    return request.param
