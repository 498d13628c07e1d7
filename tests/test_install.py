"""Installed outside the checkout. The dependencies are borrowed from this environment, so nothing is downloaded."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.pages import blocks
from tests.studies import results_of

ROOT = Path(__file__).parents[1]


@pytest.mark.install
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_quickstart_runs_from_an_installed_package(tmp_path, source):
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT], check=True)
    elif not (ROOT / ".git").exists() or not shutil.which("git"):
        pytest.skip("needs a git checkout")
    home = tmp_path / "environment"
    venv.create(home, symlinks=True)
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    wanted = next(tmp_path.glob("*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}"
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    subprocess.run([home / "bin/python", "-m", "pip", "install", *options, wanted], check=True, cwd=tmp_path)

    where = subprocess.check_output([home / "bin/python", "-c", "import bcidl; print(bcidl.__file__)"], cwd=tmp_path)
    assert where.decode().startswith(str(packages))
    words = ["train", "+experiment=quickstart", "split.test=[1]", "out=run"]
    printed = subprocess.run([home / "bin/bcidl", *words], cwd=tmp_path, capture_output=True, text=True)
    assert (printed.returncode, printed.stderr) == (0, "")
    assert results_of(tmp_path / "run")["metrics"]["r2"]["mean"] > 0.5
    assert (tmp_path / "run/report.html").is_file() and (tmp_path / "run/models/all.onnx").is_file()

    if source == "wheel":  # objects in memory, among code that is all installed
        script = blocks((ROOT / "docs/python.md").read_text(), "python")[0][1]
        subprocess.run([home / "bin/python", "-c", script], cwd=tmp_path, check=True)
        assert (tmp_path / "fist.onnx").is_file()
