import os
import signal
from pathlib import Path

import pytest


def pytest_configure():
    # A shell's background jobs ignore Ctrl-C, which some tests send.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of real data sets."""
    folder = os.environ.get("MSTPP_DATA")
    if not folder:
        pytest.skip("MSTPP_DATA is not set; datasets/README.md says how to get the real data")
    return Path(folder)
