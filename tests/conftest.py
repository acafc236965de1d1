import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real loan files, which their terms keep out of this repository."""
    folder = os.environ.get("RNPV_REAL_DATA")
    if not folder:
        pytest.skip("RNPV_REAL_DATA does not name a folder of real loan files")
    return Path(folder)
