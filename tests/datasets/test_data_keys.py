"""Every `data.*` setting acts, or is refused by name."""

import numpy as np
import pytest

import bcidl
from bcidl.config.composing import compose, varied
from bcidl.config.options import options
from bcidl.config.settings import data_spec
from bcidl.datasets import GaitPhases, Ratings
from bcidl.datasets.corpus import load_corpus
from bcidl.errors import UserError
from bcidl.layout import Signal
from tests.datasets.test_faults import write_edf
from tests.studies import write_table

SIMULATOR = {"source": {"_target_": "bcidl.datasets.Simulator", "runs": 1, "seconds": 2}}
TABLE_OPTIONS = {"delimiter": ",", "decimal": ".", "header": 1, "names": ["ch1"], "encoding": "utf-8", "time": "none"}
OTHER_OPTIONS = {"sheet": "a", "variable": "emg", "channels": 2, "dtype": "int16", "time_unit": "ms"}
DECODER = {"emg": Signal(("ch2", "ch1"), 100, "", "emg")}


@pytest.fixture
def folder(tmp_path):
    """One recording in each of several formats."""
    x = np.random.default_rng(0).normal(0, 20, (3, 200)).round(2)
    write_table(tmp_path / "a.csv", {"ch1": x[0], "ch2": x[1], "ch3": x[2], "label": np.repeat(["0", "fist"], 100)})
    np.savez(tmp_path / "b.npz", emg=x, stamps=np.arange(200) * 10.0, phase=np.arange(200) // 100)
    x.T.astype("int16").tofile(tmp_path / "c.bin")
    write_edf(tmp_path / "d.edf")
    return tmp_path


def load(folder, files="{take}.csv", signals=None, **data):
    return load_corpus(data_spec({"root": str(folder), "files": files, "rate": 100} | data), signals=signals)


@pytest.mark.parametrize(
    ("file", "option", "value"),
    [
        *(("d.edf", *item) for item in (TABLE_OPTIONS | OTHER_OPTIONS | {"unit": "mV"}).items()),
        *(("a.csv", *item) for item in OTHER_OPTIONS.items() if item[0] != "dtype"),
        *(("b.npz", *item) for item in (TABLE_OPTIONS | {"time": "stmps", "time_unit": "ms", "sheet": "a"}).items()),
        *((file, key, ["lable"]) for file in ("a.csv", "b.npz", "d.edf") for key in ("labels", "signals")),
    ],
)
def test_a_read_option_that_no_file_has_a_use_for_is_refused(folder, file, option, value):
    with pytest.raises(UserError, match=rf"data\.read\.{option} has no effect on {file}"):
        load(folder, file, read={option: value})


@pytest.mark.parametrize(
    ("file", "read"),
    [
        ("a.csv", TABLE_OPTIONS | {"unit": "mV", "labels": "label", "signals": ["ch3"], "format": "table"}),
        ("a.csv", {"sheet": None, "labels": None}),
        ("b.npz", {"variable": "emg", "time": "stamps", "time_unit": "ms", "labels": ["phase"], "signals": ["emg"]}),
        ("c.bin", {"dtype": "int16", "channels": 3, "labels": ["ch3"]}),
        ("d.edf", {"signals": ["C*"]}),
    ],
)
def test_the_options_of_a_format_are_accepted(folder, file, read):
    assert [each.name for each in load(folder, file, read=read).recordings] == [file]


def test_an_option_may_serve_one_part_of_a_recording_or_a_file_that_is_left_out(folder):
    assert load(folder, ["d.edf", "a.csv"], read={"delimiter": ","}).recordings
    assert load(folder, "{take}.*", read={"delimiter": ","}, select={"take": ["d"]}).recordings
    (folder / "d_events.csv").write_text("onset;duration;label\n1,5;1;é\n", encoding="cp1252")
    corpus = load(folder, "d.edf", read={"encoding": "cp1252", "decimal": ","})
    assert corpus.recordings[0].trials.labels == ["é"]


def test_reading_one_file_names_an_option_of_another_format(folder):
    (note,) = bcidl.read(folder / "d.edf", sheet="a", unit="mV").notes
    assert "data.read.sheet has no effect" in note


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"fields": {"rep": {"column": "label", "blank": "0"}}}, r"data\.fields\.rep\.blank .*fill"),
        ({"fields": {"rep": {"column": "label", "blank": "fsit", "fill": "next"}}}, r'"fist".*fields\.rep\.blank'),
        ({"target": {"values": ["ch3"]}, "classes": {"0": None}}, r"data\.classes .*regression"),
        ({"read": {"rate": 50}}, r"data\.rate is 100.* data\.read\.rate is 50"),
        ({"default_select": {"tkae": ["a"]}}, r'Did you mean "take".*data\.default_select'),
        ({"default_select": {"take": ["a", "z"]}}, r'no take "z".*data\.default_select\.take'),
        ({"default_select": {"take": ["a", "z"]}, "select": {"take": ["a", "z"]}}, r'no take "z".*data\.select'),
        ({"derive": {"preceding": {"events": ["fist"], "seconds": 1}}}, r"data\.derive\.preceding\.events"),
        ({"derive": {"ratings": {"event": "film"}}}, r"data\.derive\.ratings\.event"),
    ],
)
def test_a_setting_that_could_not_act_is_refused(folder, data, message):
    with pytest.raises(UserError, match=message):
        load(folder, **data)


def test_a_step_refuses_arguments_that_it_would_ignore():
    with pytest.raises(UserError, match="not both pairs"):
        GaitPhases(foot="a", other_foot="b", heel="c", toe="d")
    with pytest.raises(UserError, match="margin is for scheme five"):
        Ratings("valence", margin=1)


@pytest.mark.parametrize(("key", "value"), [("rate", 100), ("read", {"unit": "mV"}), ("skip", ["S01/*"])])
def test_a_setting_for_files_is_refused_with_a_source(key, value):
    with pytest.raises(UserError, match=rf"data\.{key} can only apply to data\.files"):
        data_spec(SIMULATOR | {key: value})


def test_files_take_the_place_of_a_source_and_say_so(folder):
    (note,) = load(folder, **SIMULATOR).notes
    assert "data.source" in note and "isn't used" in note


def test_classes_rename_the_events_of_a_study_with_no_target(folder):
    events = (
        load(folder, "d.edf", classes={"left": "hand", "right": "hand", "feet": None}).recordings[0].trials.events()
    )
    assert [event.label for event in events] == ["hand"] * 4


def test_excluding_a_target_is_said_to_leave_it_a_target(folder):
    (note,) = load(folder, target={"values": ["ch[23]"]}, exclude=["ch3"]).notes
    assert "still targets: ch3" in note


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"exclude": ["ch1"]}, r"data\.exclude leaves out ch1, which the decoder takes"),
        ({"exclude": ["ch33"]}, r'no channel "ch33".*data\.exclude'),
        ({"streams": {"emg": ["ch2", "ch3"]}}, r"data\.streams leaves out ch1, which the decoder takes"),
        ({"streams": {"emg": ["ch1", "ch2", "ch33"]}}, r'no channel "ch33".*data\.streams'),
        ({"kinds": {"emg": "eeg"}}, r"data\.kinds\.emg is eeg, and the decoder takes it as emg"),
        ({"kinds": {"egm": "emg"}}, r'no stream "egm".*data\.kinds'),
    ],
)
def test_settings_that_would_change_a_trained_decoders_inputs_are_refused(folder, data, message):
    with pytest.raises(UserError, match=message):
        load(folder, signals=DECODER, **data)


def test_the_study_that_trained_a_decoder_still_serves_it(folder):
    agreeing = load(folder, signals=DECODER, streams={"emg": ["ch*"]}, exclude=["ch3"], kinds={"emg": "emg"})
    wider = load(folder, signals=DECODER, streams={"emg": ["ch1", "ch2"], "force": ["ch3"]}, kinds={"force": "other"})
    assert agreeing.notes == ["These channels are no inputs: ch3. See data.streams."]
    assert wider.notes[0].endswith("data.streams: ch3.")
    for corpus in (agreeing, wider):
        assert {name: stream.channels for name, stream in corpus.recordings[0].streams.items()} == {
            "emg": ["ch2", "ch1"]
        }


def test_a_built_in_dataset_may_lack_part_of_its_default_selection_but_a_typo_is_refused(tmp_path):
    (tmp_path / "S001").mkdir()
    write_edf(tmp_path / "S001/S001R04.edf", ["T1", "T2"])

    def loaded(*words):
        return load_corpus(data_spec(compose(["data=eegmmidb", f"data.root={tmp_path}", *words])["data"]))

    assert loaded().notes == ["No recording has run 8, 12, which data.default_select names."]
    assert loaded("data.default_select.run=[3,4]").recordings
    assert loaded("data.files={subject}/*.edf").recordings
    with pytest.raises(UserError, match=r'no run "44".*data\.default_select'):
        loaded("data.default_select.run=[4,44]")
    with pytest.raises(UserError, match=r'no field "rnu".*Did you mean "run"'):
        loaded("data.default_select.rnu=[4]")


@pytest.mark.parametrize("name", options("experiment"))
def test_no_built_in_experiment_or_variant_has_a_setting_that_is_refused(name):
    config = compose([f"+experiment={name}"])
    for settings in [{}, *(config["variants"] or {}).values()]:
        data_spec(varied(config, settings)["data"])
