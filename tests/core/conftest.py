import pytest

from tests.support.served_world import going_live
from tests.support.worlds import World


@pytest.fixture
def live(tmp_path):
    """A small market with one like, served without HTTP."""
    world = World.random((40, 150), events=0)
    world.act(0, "a1", "b1", "like")
    with going_live(world, tmp_path) as opened:
        yield opened
