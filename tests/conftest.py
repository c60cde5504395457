import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

import jcrr

ROOT = Path(__file__).resolve().parent.parent

# Silent broadcasting and mixed dtypes hide bugs; pyproject.toml turns warnings into errors too.
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")

if "JCRR_TEST_CACHE" in os.environ:
    jcrr.enable_cache(os.environ["JCRR_TEST_CACHE"], max_bytes=2**31)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real():
    """The folder of published data sets, which the repository may not hold."""
    folder = Path(os.environ.get("JCRR_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the published data sets are absent; set JCRR_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def simulated():
    return ROOT / "examples" / "data"
