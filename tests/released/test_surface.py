"""A program written against a release keeps working. Additions pass, and removals fail."""

import pytest

from tests.released.answers import RELEASE
from tests.released.surface import PARTS


@pytest.mark.parametrize("part", PARTS)
def test_nothing_of_the_released_surface_has_gone(part, tmp_path):
    released = set((RELEASE / "surface" / f"{part}.txt").read_text().splitlines())
    assert released
    assert sorted(released - set(PARTS[part](tmp_path))) == []
