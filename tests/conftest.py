import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.report.browser import CHROMIUM, Browser

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", GLOO_SOCKET_IFNAME="lo", HF_HUB_OFFLINE="1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

ON_REQUEST = {
    "slurm": "submit jobs to the SLURM cluster at hand",
    "install": "install packages with pip",
    "gpu": "train on the GPUs at hand",
}


def pytest_addoption(parser):
    for name, what in ON_REQUEST.items():
        parser.addoption(f"--{name}", action="store_true", help=f"also run the tests that {what}")


def pytest_configure(config):
    for name, what in ON_REQUEST.items():
        config.addinivalue_line("markers", f"{name}: tests that {what}")


def pytest_runtest_setup(item):
    for name, what in ON_REQUEST.items():
        if item.get_closest_marker(name) and not item.config.getoption(name):
            pytest.skip(f"would {what}: ask for it with --{name}")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["BCIDL_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def public_data():
    """The folder of public recordings."""
    folder = os.environ.get("BCIDL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public recordings: set BCIDL_DATA")
    return Path(folder)


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    if not CHROMIUM:
        pytest.skip("needs Chromium: apt install chromium")
    opened = Browser(tmp_path_factory.mktemp("chromium"))
    yield opened
    opened.close()
