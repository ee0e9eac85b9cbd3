import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def private_kernel_cache(tmp_path_factory):
    os.environ["SYMFPT_CACHE_DIR"] = str(tmp_path_factory.mktemp("kernels"))
