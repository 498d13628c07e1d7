import os
from pathlib import Path

import pytest

from tests.runtime import toy

# liblsl reads this once, on first use; the commands that tests start inherit it.
os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_api.cfg"))


@pytest.fixture
def model(tmp_path):
    path = tmp_path / "toy.onnx"
    path.write_bytes(toy.build())
    return path
