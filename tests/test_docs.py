"""The manual's commands and code."""

import dataclasses
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from bcidl import cli
from bcidl.config.composing import compose
from bcidl.config.settings import ExportSpec, Settings
from bcidl.config.text import read_yaml
from bcidl.parts import short_name
from scripts import reference
from tests.pages import blocks, commands, run_page
from tests.studies import predictions_of, results_of, train, write_gestures

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text() for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


@pytest.mark.parametrize(
    ("page", "run"),
    [("tutorial.md", "lda"), ("new-method.md", "method"), ("extending.md", "mine"), ("python.md", "arrays")],
)
def test_a_worked_example_runs_from_top_to_bottom(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(PAGES[page])
    assert results_of(f"runs/{run}")["metrics"]["accuracy"]["mean"] > 0.7


def test_the_tutorial_on_motor_imagery_runs_on_the_real_recordings(public_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(PAGES["imagery.md"])
    assert results_of("runs/pooled")["metrics"]["accuracy"]["mean"] == pytest.approx(0.70, abs=0.01)


def test_the_readmes_python_runs_on_arrays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, y = np.random.default_rng(0).normal(0, 20, (60, 4, 100)), np.tile(["fist", "rest"], 30)
    x[y == "fist", 0] *= 2
    exec(blocks(PAGES["README.md"], "python")[0][1], names := {"X": x, "y": y, "subject": np.repeat([1, 2, 3], 20)})
    assert names["run"].results["metrics"]["accuracy"]["mean"] > 0.9 and Path("decoder.onnx").exists()


def test_the_readmes_loop_gives_the_rows_of_predictions_csv(tmp_path):
    train(write_gestures(tmp_path, contrast=0.3), tmp_path / "run", "export.folds=true")
    exec(blocks(PAGES["README.md"], "python")[-1][1], names := {})
    emg = np.loadtxt(tmp_path / "recordings/s1/open_2.csv", np.float32, delimiter=",", skiprows=1).T
    actual = [[time, *output] for time, output in names["decode"](tmp_path / "run/folds/1/model.onnx", emg)]
    rows = [row for row in predictions_of(tmp_path / "run/predictions.csv") if row["file"] == "s1/open_2.csv"]
    expected = [[float(row[key]) for key in ("time", "p_fist", "p_open", "p_rest")] for row in rows]
    np.testing.assert_allclose(actual, expected, atol=1e-4)


@pytest.mark.parametrize("page", [page for page in PAGES if page != "extending.md"])
def test_commands_and_studies_that_need_a_users_own_files_are_valid(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for words in commands(PAGES[page]):
        for name in re.findall(r"[\w./]+\.yaml", " ".join(words)):
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_text("data: {files: '{gesture}.csv', target: {path: gesture}}")
        command = import_module(f"bcidl.cli.{words[0]}")
        if words[0] == "train":
            assert cli.main([*words, "--show"]) == 0, words
            if not {"--multirun", "-m"} & set(words):
                Settings.of(compose([word for word in words[1:] if not word.startswith("-")]))
        else:
            monkeypatch.setattr(command, "run", lambda arguments: 0)
            assert cli.main(words) == 0, words
    for _, text in blocks(PAGES[page], "yaml"):
        Path("block.yaml").write_text(text)
        if read_yaml(Path("block.yaml")).keys() <= compose([]).keys() and "_target_: lab." not in text:
            Settings.of(compose(["block.yaml"]))
    for _, text in blocks(PAGES[page], "python"):
        compile(text, page, "exec")
        exec("\n".join(re.findall(r"^(?:import|from) .*", text, re.M)), {})


@pytest.mark.parametrize("page", PAGES)
def test_links_and_scripts_exist(page):
    folder = ROOT if page == "README.md" else ROOT / "docs"
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        assert (folder / (file or page)).exists(), file
        headings = re.findall(r"^#+ (.*)", PAGES.get(Path(file or page).name, ""), re.M)
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], (
            anchor
        )
    assert [name for name in re.findall(r"scripts/[\w/]+\.\w+", PAGES[page]) if not (ROOT / name).exists()] == []


def test_the_reference_is_what_the_code_says():
    stale = [page.name for page, text in reference.pages().items() if text != PAGES[page.name]]
    assert not stale, "`make docs` writes these anew"
    assert all(re.search(rf"^(\| `|## ){key}\b", PAGES["config.md"], re.M) for key in compose([]))


@pytest.mark.parametrize(
    ("package", "page", "elsewhere"),
    [
        ("bcidl.features", "features.md", {"baseline", "waveform", "xdawn", "cca"}),
        ("bcidl.datasets", "own-data.md", {"moabb", "simulator"}),
    ],
)
def test_every_part_has_a_generated_row_unless_it_has_a_page_of_its_own(package, page, elsewhere):
    generated = "".join(block[0] for block in reference.BLOCK.finditer(PAGES[page]))
    rows = re.findall(r"^\| `(\w+)`", generated, re.M)
    assert sorted(rows) == sorted(set(map(short_name, import_module(package).PARTS)) - elsewhere)


@pytest.mark.parametrize("change", [("        folds:", "        fold:"), ("        models:", "            models:")])
def test_a_key_without_its_explanation_stops_the_reference(change, monkeypatch):
    monkeypatch.setattr(ExportSpec, "__doc__", ExportSpec.__doc__.replace(*change))
    with pytest.raises(reference.Unexplained, match="The keys of export"):
        reference.keys("export")


@pytest.mark.parametrize("page", PAGES)
def test_a_key_that_a_page_names_exists(page):
    named = set(re.findall(rf"`({'|'.join(reference.SECTIONS)})\.([a-z_]+)[`=:]", PAGES[page]))
    known = {(name, field.name) for name, kind in reference.SECTIONS.items() for field in dataclasses.fields(kind)}
    assert named - known - {("split", "_target_"), ("loop", "_target_"), ("window", "lenght")} == set()
