import gc
import os

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run side by side
gc.set_threshold(30_000)  # as the command does

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The manual's tests take minutes: at the end of the alphabet they would run with the other core idle."""
    items.sort(key=lambda item: item.path.name != "test_manual.py")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    from tests.support import forking  # not above: it imports NumPy, which reads OPENBLAS_NUM_THREADS

    forking.may_fork = not item.get_closest_marker("unforked")
