import pytest

from tests.support import environment


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """A hook, since an autouse fixture would run after the module's and the session's fixtures."""
    environment.running_test = item
