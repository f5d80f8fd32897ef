"""Settings for all tests, doctests included."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

# Slab tables are slow to make, so runs share them, apart from the user's own cache.
os.environ["SVDSPECT_CACHE_DIR"] = str(Path(__file__).parent / ".test_cache")


@pytest.fixture(scope="session", autouse=True)
def _no_decompositions_from_earlier_runs():
    for path in Path(os.environ["SVDSPECT_CACHE_DIR"]).glob("decomposition-*"):
        path.unlink()


settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
