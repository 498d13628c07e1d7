"""Fetching the public datasets, one file at a time: a file appears under its name only once it is whole and checked.

`checksums.txt`, in sha256sum's format, lists the files that bcidl was tested on. Of a larger set, they are its sample.
"""

import hashlib
import json
import logging
import os
import re
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bcidl.errors import UserError, cause, require, unknown
from bcidl.storage import file_digest

GITHUB_FILES = "https://raw.githubusercontent.com"
GITHUB_API = "https://api.github.com"
PHYSIONET = "https://physionet.org/files"
CHECKSUMS = Path(__file__).with_name("checksums.txt")

_DEAP = (
    "DEAP needs a signed licence: apply at https://www.eecs.qmul.ac.uk/mmv/datasets/deap/download.html, then unpack "
    "data_preprocessed_python or data_preprocessed_matlab in {folder}, or set data.root to where it lies. "
    "If that page is down, docs/datasets.md says where to ask."
)
_CONNECTIONS = 4
_TIMEOUT = 60  # seconds of silence


@dataclass(frozen=True)
class Source:
    credit: str
    licence: str
    repository: str = ""  # on GitHub; none for PhysioNet
    commit: str = ""
    folder: str = ""
    rest: str = ""  # a regular expression for the files of the whole set, where that is more than the sample
    at_top: tuple[str, ...] = ()  # files that lie outside `folder`
    prefixed: bool = False  # upstream, each name begins with a person's, which is left off


_UNSTATED = "no licence stated"
SOURCES = {
    "ceinms_gait": Source(
        "the CEINMS-RT authors",
        "Apache-2.0",
        "CEINMS-RT/LowerLimbModel",
        "4056e1c6de2276f174c1b1ef3f1de5ea017a0f07",
        "data",
    ),
    "eegmmidb": Source("Schalk et al. 2004, and PhysioNet", "ODC-By", folder="eegmmidb/1.0.0"),
    "emg_fmg": Source(
        "Pires and Macedo 2025",
        "MIT",
        "nuno-mlp/emg-fmg-gesture-recognition",
        "a78da16c3e34419c5cf13e59098903350cc39916",
        "MATLAB",
        prefixed=True,
    ),
    "facial_words": Source(
        "MateusAquino/subvocalization-emg",
        "BSD-3-Clause",
        "MateusAquino/subvocalization-emg",
        "63834282beaddea660f74870b342ddf778404934",
        "dist/saves",
    ),
    "flexemg": Source(
        "Moin et al. 2018",
        "GPL-3.0",
        "a-moin/flexemg",
        "8ce40c5341f7099ea4e6d5db220752cdfaf9c74a",
        "data",
        rest=r"\d+-Session\d+(Train|Test)/\d+-\d+\.mat",
        at_top=("arraymap.mat",),
    ),
    "muse_p300": Source(
        "Barachant, and NeuroTechX",
        "BSD-3-Clause",
        "NeuroTechX/eeg-notebooks_v0.1",
        "5ee39e4f91080937ead13c208a65089cbb13b7f6",
        "data/visual/P300",
    ),
    "muse_states": Source(
        "Bird et al. 2018",
        _UNSTATED,
        "jordan-bird/eeg-feature-generation",
        "368947ac49ff4e9381e81020a6a04cecc4898783",
        "dataset/original_data",
    ),
    "myo": Source(
        "Côté-Allard et al. 2019",
        "GPL-3.0",
        "UlysseCoteAllard/MyoArmbandDataset",
        "4de3efef85356fbf565d96a150f386d99165cfee",
    ),
    "ninapro_db1": Source(
        "Atzori et al. 2014",
        "a copy; the Ninapro project's terms apply",
        "repos-especializacion-UdeA/EDA_ninapro_DB1",
        "afcd39d06617403e28f2f20f91cdd63a065bf7e2",
        "raw_datasets",
        rest=r"S\d+_A1_E\d\.mat",
    ),
    "ssvep_exo": Source(
        "Kalunga, Chevallier et al. 2016",
        "CC0",
        "sylvchev/dataset-ssvep-exoskeleton",
        "faf331c1707135a62fcf08db6575d1553c56e196",
        rest=r"subject\d+/record-\[[\d.-]+\](_raw|-eve)\.fif",
    ),
    "uci_lower_limb": Source(
        'the UCI repository\'s "EMG dataset in Lower Limb"',
        "a copy; the UCI repository's terms apply",
        "hb2kang-zz/sEMG_Classification",
        "4b5f4b5cc5e0d0ef0c782ea05f320162ee4535e3",
        "SEMG_DB1",
    ),
    "unibo_inail": Source(
        "Zanghieri et al. 2023",
        "LGPL-2.1",
        "pulp-bio/unibo-inail-semg-dataset",
        "5a9d62e738f165ee0766ef61e2dc35b7d61518bf",
        "data",
        rest=r"user_\d+_day_\d+_posture_\d+\.mat",
    ),
    "wrist_angles": Source(
        "dymnz/sEMG",
        _UNSTATED,
        "dymnz/sEMG",
        "598521e8717375a95a87567ce30232aa6bd49579",
        "Signals/Arduino/Format_semg_angle/data",
    ),
}


@dataclass(frozen=True)
class _File:
    name: str  # within the dataset's folder
    addresses: tuple[str, ...]  # several where only the checksum tells which is meant
    sha256: str | None = None
    blob: str | None = None  # git's own hash, for a file beyond the sample


def default_folder(name: str) -> Path:
    return Path(os.environ.get("BCIDL_DATA") or "data").expanduser() / name


def how_to_get(name: str) -> str:
    """A sentence for the error of a dataset that is missing."""
    if name == "deap":
        return _DEAP.format(folder=default_folder(name))
    if name in SOURCES:
        return f"Fetch it with `bcidl download {name}`, or set data.root to where it lies."
    return "Set data.root to the folder that holds the recordings."


def download(name: str, folder: str | Path | None = None, sample: bool = False) -> Path:
    """Fetch what the folder lacks, and return the folder. `sample` keeps to the files that bcidl was tested on."""
    import pooch
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    folder = default_folder(name) if folder is None else Path(folder).expanduser()
    require(name != "deap", _DEAP.format(folder=folder))
    if name not in SOURCES:
        raise unknown("bcidl download", "dataset", name, [*SOURCES, "deap"])
    require(folder.is_dir() or not folder.exists(), f"{folder} is a file. Name a folder to download into.")

    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.ERROR)
    pool = ThreadPoolExecutor(_CONNECTIONS)
    try:
        files = _missing(name, folder, sample)
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True), disable=not files) as progress:
            task = progress.add_task(name, total=len(files))
            for _ in pool.map(lambda file: _fetch(file, folder), files):
                progress.advance(task)
    finally:
        pool.shutdown(cancel_futures=True)
        logger.setLevel(level)
    return folder


def _missing(name: str, folder: Path, sample: bool) -> list[_File]:
    source = SOURCES[name]
    lines = (line.split(maxsplit=1) for line in CHECKSUMS.read_text(encoding="utf-8").splitlines())
    known = {path.removeprefix(f"{name}/"): digest for digest, path in lines if path.startswith(f"{name}/")}
    for file, digest in known.items():
        require(
            not (folder / file).exists() or file_digest(folder / file) == digest,
            f"{folder / file} differs from the published file. Move or delete it, and it will be fetched again.",
        )
    wanted: dict[str, str | None] = dict.fromkeys(known)  # each file's git hash
    if source.rest and not sample:
        wanted |= {file: blob for file, blob in _listing(source).items() if re.fullmatch(source.rest, file)}
    elif not source.repository and not sample:
        wanted |= dict.fromkeys(f"S{s:03}/S{s:03}R{run:02}.edf" for s in range(1, 110) for run in range(1, 15))
    wanted = {file: blob for file, blob in wanted.items() if not (folder / file).exists()}
    upstream = _listing(source) if source.prefixed and wanted else {}

    def addresses(file: str) -> tuple[str, ...]:
        names = [other for other in upstream if other.partition("-")[2] == file] or [file]
        root = f"{GITHUB_FILES}/{source.repository}/{source.commit}" if source.repository else PHYSIONET
        inside = f"{source.folder}/" if source.folder and file not in source.at_top else ""
        return tuple(f"{root}/{quote(inside + other)}" for other in names)

    return [_File(file, addresses(file), known.get(file), blob) for file, blob in wanted.items()]


def _listing(source: Source) -> dict[str, str]:
    """The git hash of each file below the source's folder."""
    address = f"{GITHUB_API}/repos/{source.repository}/git/trees/{source.commit}?recursive=1"
    with tempfile.TemporaryDirectory() as scratch:
        _fetch(_File("listing", (address,)), Path(scratch))
        content = Path(scratch, "listing").read_bytes()
    inside = f"{source.folder}/" if source.folder else ""
    try:
        tree = json.loads(content)
        files = {entry["path"]: entry["sha"] for entry in tree["tree"] if entry["type"] == "blob"}
    except (ValueError, LookupError, TypeError):
        raise UserError(f"{address} gave no list of files. Try again later.") from None
    require(not tree.get("truncated"), f"{address} lists only some of its files. --sample needs no list.")
    return {path.removeprefix(inside): blob for path, blob in files.items() if path.startswith(inside)}


def _fetch(file: _File, folder: Path) -> None:
    import pooch
    import requests

    def checked(address: str, temporary: str, *_: Any) -> None:
        pooch.HTTPDownloader(timeout=_TIMEOUT, chunk_size=1 << 16)(address, temporary, None)
        content = Path(temporary).read_bytes()
        # A proxy's login page, or a pointer to a file that is kept elsewhere, arrives as a success.
        if not content or content[:64].lstrip().lower().startswith(
            (b"<!doctype", b"<html", b"version https://git-lfs")
        ):
            raise ValueError("not the file")
        if file.blob and file.blob != hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest():
            raise ValueError("not the file")
        Path(temporary).chmod(0o644)  # temporary files are private, and datasets are shared

    target = folder / file.name
    target.parent.mkdir(parents=True, exist_ok=True)
    for address in file.addresses:
        try:
            pooch.retrieve(address, file.sha256, target.name, target.parent, downloader=checked)
            return
        except requests.RequestException as error:
            silent = isinstance(error, requests.ConnectionError | requests.Timeout)
            problem = f"can't be fetched: {'there is no answer' if silent else cause(error).partition(' for url')[0]}"
        except ValueError:
            problem = "gave something other than the published file"
    raise UserError(f"{address} {problem}. What has arrived is kept: run the same command again to go on.")
