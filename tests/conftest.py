import os

import pytest
from hypothesis import HealthCheck, settings
from support import JIT_OFF

from napari_maxtree.engine import arrays, ranked_tile

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("MAXTREE_EXAMPLES", 25 if JIT_OFF else 120)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    if JIT_OFF:  # kernels wrap around on purpose, which NumPy's scalars report and Numba's do not
        config.addinivalue_line("filterwarnings", "ignore:overflow encountered in scalar")


@pytest.fixture(autouse=True)
def data_folder(tmp_path_factory, monkeypatch):
    """No test may find or leave recovery files in the user's own."""
    folder = tmp_path_factory.mktemp("data")
    monkeypatch.setenv("NAPARI_MAXTREE_DATA", str(folder))
    return folder


@pytest.fixture(autouse=True, scope="session")
def _split_passes_over_small_trees():
    """Let the passes over nodes use threads on tiny trees too."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(arrays, "SPAN_NODES", 3)
        if JIT_OFF:  # Python would count 65,536 levels for each tiny tile
            patch.setattr(ranked_tile, "COUNTING_RANGE", 256)
        yield
