import os

import numpy as np
import pytest

from symfpt.support import arrays
from tests.seeds import SHIFT, shifted

if SHIFT:
    # The modules that import as_seed by name are loaded later.
    as_seed, default_rng = arrays.as_seed, np.random.default_rng
    arrays.as_seed = lambda rng: as_seed(shifted(rng))
    np.random.default_rng = lambda seed=None: default_rng(shifted(seed))


@pytest.fixture(scope="session", autouse=True)
def private_kernel_cache(tmp_path_factory):
    os.environ["SYMFPT_CACHE_DIR"] = str(tmp_path_factory.mktemp("kernels"))
