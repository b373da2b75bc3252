import pytest

from tests.outputs.web.serving import Served


@pytest.fixture
def served():
    with Served() as served:
        yield served
