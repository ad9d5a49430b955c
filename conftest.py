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


@pytest.fixture
def registry():
    """Forgets what a test registers."""
    from fmgsc_link._scenario.catalog import KINDS

    before = {name: dict(kind.named) for name, kind in KINDS.items()}
    yield
    for name, kind in KINDS.items():
        kind.named.clear()
        kind.named.update(before[name])


@pytest.fixture
def computed(monkeypatch):
    """The number of draws of each chunk that gets computed."""
    from fmgsc_link._simulation import measuring

    sizes, measure = [], measuring.measure
    monkeypatch.setattr(
        measuring, "measure", lambda t, a, b, *x: sizes.append(b - a) or measure(t, a, b, *x)
    )
    monkeypatch.setattr("fmgsc_link._report.folder.figures_of", lambda results: [])
    return sizes
