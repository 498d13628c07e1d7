"""Against a server on loopback that stands for GitHub and PhysioNet."""

import hashlib
import json
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

from bcidl.cli import main
from bcidl.datasets import download as downloads
from bcidl.datasets.download import CHECKSUMS, SOURCES, download, how_to_get
from bcidl.errors import UserError
from bcidl.storage import file_digest

PINNED = {
    "flexemg/001-Session1Test/001-001.mat": b"first",
    "flexemg/arraymap.mat": b"map",
    "emg_fmg/ok-1.txt": b"the second person's",
    "eegmmidb/S001/S001R04.edf": b"edf",
}


@pytest.fixture(autouse=True)
def site(monkeypatch, tmp_path):
    """`pages` are served, and `asked` lists the requests. A page in `cut` stops halfway."""
    site = SimpleNamespace(pages={}, asked=[], cut=set())

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            site.asked.append(self.path)
            content = site.pages.get(self.path, b"")
            self.send_response(200 if self.path in site.pages else 404)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content[: len(content) // 2] if self.path in site.cut else content)

        def log_message(self, *_):
            pass

    def publish(name, files):
        source = SOURCES[name]
        root = f"/GITHUB_FILES/{source.repository}/{source.commit}"
        site.pages |= {f"{root}/{path}": content for path, content in files.items()}
        tree = [
            {"path": path, "type": "blob", "sha": hashlib.sha1(b"blob %d\0%s" % (len(content), content)).hexdigest()}
            for path, content in files.items()
        ]
        listing = f"/GITHUB_API/repos/{source.repository}/git/trees/{source.commit}?recursive=1"
        site.pages[listing] = json.dumps({"tree": tree}).encode()

    flexemg = {"data/001-Session1Test/001-001.mat": b"first", "data/002-Session1Test/002-001.mat": b"second"}
    publish("flexemg", flexemg | {"arraymap.mat": b"map", "data/script.m": b"code", "data/../001-001.mat": b"astray"})
    publish("emg_fmg", {"MATLAB/a-ok-1.txt": b"the first person's", "MATLAB/b-ok-1.txt": b"the second person's"})
    site.pages["/PHYSIONET/eegmmidb/1.0.0/S001/S001R04.edf"] = b"edf"
    site.page = lambda end: next(path for path in site.pages if path.endswith(end))

    checksums = tmp_path / "checksums.txt"
    checksums.write_text("".join(f"{hashlib.sha256(text).hexdigest()}  {path}\n" for path, text in PINNED.items()))
    monkeypatch.setattr(downloads, "CHECKSUMS", checksums)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        for host in ("GITHUB_FILES", "GITHUB_API", "PHYSIONET"):
            monkeypatch.setattr(downloads, host, f"http://127.0.0.1:{server.server_port}/{host}")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield site
        server.shutdown()


def held(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_whole_set_arrives_in_its_layout_and_nothing_else(tmp_path):
    assert held(download("flexemg", tmp_path / "out")) == {
        "001-Session1Test/001-001.mat": b"first",
        "002-Session1Test/002-001.mat": b"second",
        "arraymap.mat": b"map",
    }


def test_a_sample_that_is_at_hand_needs_no_network(tmp_path, site):
    assert len(held(download("flexemg", tmp_path / "out", sample=True))) == 2
    download("flexemg", tmp_path / "out", sample=True)
    assert len(site.asked) == 2


def test_a_broken_transfer_leaves_no_part_and_the_next_goes_on(tmp_path, site):
    site.cut.add(last := site.page("002-001.mat"))
    with pytest.raises(UserError, match=r"002-001\.mat can't be fetched.*again"):
        download("flexemg", tmp_path / "out")
    assert set(held(tmp_path / "out").values()) == {b"first", b"map"}
    site.cut.clear()
    site.asked.clear()
    download("flexemg", tmp_path / "out")
    assert [path for path in site.asked if path.endswith(".mat")] == [last]


@pytest.mark.parametrize("name", ["001-Session1Test/001-001.mat", "002-Session1Test/002-001.mat"])
def test_a_file_that_fails_its_checksum_is_not_kept(tmp_path, site, name):
    site.pages[site.page(name)] = b"changed"
    with pytest.raises(UserError, match="other than the published file"):
        download("flexemg", tmp_path / "out")
    assert b"changed" not in held(tmp_path / "out").values()


def test_a_login_page_is_not_taken_for_a_file_that_has_no_checksum(tmp_path, site):
    site.pages["/PHYSIONET/eegmmidb/1.0.0/S001/S001R01.edf"] = b"<!DOCTYPE html><p>Sign in"
    with pytest.raises(UserError, match=r"S001R01\.edf gave something other"):
        download("eegmmidb", tmp_path / "out")
    assert held(tmp_path / "out") == {"S001/S001R04.edf": b"edf"}


def test_a_file_that_the_user_changed_is_not_overwritten(tmp_path):
    (download("flexemg", tmp_path / "out") / "arraymap.mat").write_bytes(b"mine")
    with pytest.raises(UserError, match=r"arraymap\.mat differs"):
        download("flexemg", tmp_path / "out")
    assert held(tmp_path / "out")["arraymap.mat"] == b"mine"


def test_of_several_peoples_files_the_checksum_picks_one(tmp_path):
    assert held(download("emg_fmg", tmp_path / "out")) == {"ok-1.txt": b"the second person's"}


def test_the_command_downloads_to_where_training_looks(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BCIDL_DATA", raising=False)
    assert main(["download", "eegmmidb", "--sample"]) == 0
    monkeypatch.setenv("BCIDL_DATA", "shared")
    assert main(["download", "eegmmidb", "--sample"]) == 0
    assert held(Path("data")) == held(Path("shared")) == {"eegmmidb/S001/S001R04.edf": b"edf"}
    assert "Schalk" in capsys.readouterr().out


@pytest.mark.parametrize(("name", "advice"), [("deap", "apply at https://"), ("flexmg", 'Did you mean "flexemg"')])
def test_what_cannot_be_downloaded_gets_advice(site, capsys, name, advice):
    assert main(["download", name]) == 2
    assert advice in capsys.readouterr().err and not site.asked


def test_every_built_in_dataset_has_checksums_and_says_how_to_get_it():
    names = {path.stem for path in (Path(__file__).parents[2] / "conf/data").glob("*.yaml")}
    listed = Counter(line.split()[1].split("/")[0] for line in CHECKSUMS.read_text().splitlines())
    assert set(listed) == set(SOURCES) <= names
    assert all(f"bcidl download {name}" in how_to_get(name) for name in listed)


def test_the_checksums_are_those_of_the_public_files(public_data):
    for digest, path in map(str.split, CHECKSUMS.read_text().splitlines()):
        assert not (public_data / path).exists() or file_digest(public_data / path) == digest, path
