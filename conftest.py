"""Keeps the tests' calibration tables out of the user's cache, but shares compiled kernels."""

import os

import pytest

from fmgsc_link._common import cache_folder

os.environ.setdefault("NUMBA_CACHE_DIR", str(cache_folder() / "kernels"))
os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(autouse=True, scope="session")
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FMGSC_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
