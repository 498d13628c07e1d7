"""Labels are text, as typed: no key confuses "010" with "10", and a label that matches nothing is refused."""

import numpy as np
import pytest

import bcidl
from bcidl.config.composing import compose, varied
from bcidl.config.settings import data_spec
from bcidl.config.sweeps import sweep
from bcidl.config.text import read_value, read_yaml, to_yaml
from bcidl.datasets.corpus import load_corpus
from bcidl.errors import UserError
from bcidl.recording import Event, Recording, Stream, match_labels
from bcidl.runtime.control import Controller
from bcidl.training.two_step import group_numbers
from tests.studies import write_table

TWINS = [("010", "10"), ("10", "010"), ("4", "04"), ("1.0", "1"), ("1", "1.0")]


def write(folder, name, labels=("a",)):
    """A second for each label, which stands both in the column "label" and in a table of events."""
    x = np.random.default_rng(list(name.encode())).normal(0, 20, 100 * len(labels)).round(2)
    write_table(folder / f"{name}.csv", {"emg": x, "label": np.repeat(labels, 100)})
    events = {"onset": range(len(labels)), "duration": [1] * len(labels), "label": labels}
    write_table(folder / f"{name}_events.csv", events)


def load(folder, also=(), **data):
    settings = {"root": str(folder), "files": "{take}.csv", "rate": 100, "target": {"column": "label"}}
    return load_corpus(data_spec(settings | data), also)


def classes(corpus):
    return {each.fields["take"]: each.trials.labels for each in corpus.recordings}


def takes(values):
    """A `data.source` with one recording for each value, which is both its field "take" and its one event."""
    for number, value in enumerate(values):
        stream = Stream(np.random.default_rng(number).normal(size=(1, 100)), 100, ["emg"], kind="emg")
        yield Recording({"emg": stream}, [Event(0, 1, value)], {"take": value})


def load_yielded(values, **data):
    return load_corpus(data_spec({"source": {"_target_": f"{__name__}.takes", "values": values}} | data))


@pytest.mark.parametrize(
    ("typed", "known", "expected"),
    [
        (["10"], ["010", "10"], {"10": "10"}),
        (["010", "10"], ["10", "010"], {"010": "010", "10": "10"}),
        (["4"], ["04", "40"], {"04": "4"}),
        (["010", "10"], ["10"], {"10": "10"}),
        (["10", "010"], ["10"], {"10": "10"}),
        (["1"], ["1.0", "1.5"], {"1.0": "1"}),
        (["left"], ["left ", "left", "Left"], {"left ": "left", "left": "left"}),
    ],
)
def test_a_label_takes_its_own_spelling_and_another_only_if_nothing_else_could(typed, known, expected):
    assert match_labels(typed, known) == expected


@pytest.mark.parametrize(("typed", "known"), [(["4"], ["04", "004"]), (["4", "004"], ["04"])])
def test_an_ambiguous_label_is_refused_with_its_key(typed, known):
    with pytest.raises(UserError, match=r'some\.key: "4" .*could .*"04"'):
        match_labels(typed, known, "some.key")


@pytest.mark.parametrize(("typed", "twin"), TWINS)
@pytest.mark.parametrize("key", ["select", "default_select"])
def test_a_selection_keeps_the_spelling_that_was_typed(tmp_path, key, typed, twin):
    for name in (twin, typed):
        write(tmp_path, name)
    assert list(classes(load(tmp_path, **{key: {"take": [typed]}}))) == [typed]
    assert list(classes(load_yielded([twin, typed], **{key: {"take": [typed]}}))) == [typed]


def test_a_selection_takes_the_only_other_spelling_and_refuses_a_choice_of_two(tmp_path):
    for name in ("04", "05", "005"):
        write(tmp_path, name)
    for loaded in (lambda **data: load(tmp_path, **data), lambda **data: load_yielded(["04", "05", "005"], **data)):
        corpus = loaded(select={"take": ["4"]})
        assert list(classes(corpus)) == ["04"] and set(corpus.field_values["take"]) == {"04", "05", "005"}
        with pytest.raises(UserError, match='"5" could mean any of'):
            loaded(select={"take": ["5"]})
        with pytest.raises(UserError, match='no take "4"'):
            loaded(select={"take": ["4", "04"]})


def test_selecting_a_skipped_file_does_not_select_its_twin(tmp_path):
    for name in ("010", "10"):
        write(tmp_path, name)
    with pytest.raises(UserError, match=r'no take "010".*data\.skip'):
        load(tmp_path, select={"take": ["010"]}, skip=["010.csv"])


@pytest.mark.parametrize(("typed", "twin"), TWINS)
@pytest.mark.parametrize("target", [{"column": "label"}, {"events": ["*"]}, {"path": "take"}])
def test_data_classes_renames_one_spelling_in_whichever_file_it_lies(tmp_path, target, typed, twin):
    for name in (twin, typed):
        write(tmp_path, name, [name])
    corpus = load(tmp_path, target=target, classes={typed: "x"})
    assert classes(corpus) == {twin: [twin], typed: ["x"]}
    assert any("data.classes" in note and f'"{twin}"' in note for note in corpus.notes)
    assert classes(load(tmp_path, target=target, classes={typed: "x", twin: "y"})) == {twin: ["y"], typed: ["x"]}
    assert classes(load(tmp_path, target=target, classes={typed: "x"}, select={"take": [twin]})) == {twin: [twin]}


@pytest.mark.parametrize(("typed", "twin"), TWINS)
def test_an_event_is_taken_in_one_spelling(tmp_path, typed, twin):
    write(tmp_path, "a", [twin, "rest"])
    write(tmp_path, "b", [typed, twin])
    assert classes(load(tmp_path, target={"events": {typed: "x"}})) == {"a": [], "b": ["x"]}
    assert classes(load(tmp_path, target={"events": {twin: "y", typed: "x"}})) == {"a": ["y"], "b": ["x", "y"]}
    assert classes(load_yielded([twin, typed], target={"events": [typed]})) == {twin: [], typed: [typed]}


def test_a_loosely_named_event_or_class_works_and_comes_before_a_pattern(tmp_path):
    write(tmp_path, "a", ["04", "05"])
    assert classes(load(tmp_path, target={"events": {"*": "other", "4": "x"}})) == {"a": ["x", "other"]}
    assert classes(load(tmp_path, classes={"4": "x"})) == {"a": ["x", "05"]}


@pytest.mark.parametrize("setting", [lambda c: {"classes": c}, lambda c: {"target": {"events": c}}])
def test_two_typed_spellings_do_not_share_one_label_and_one_does_not_take_two(tmp_path, setting):
    write(tmp_path, "a", ["10", "04"])
    write(tmp_path, "b", ["004"])
    with pytest.raises(UserError, match=r'no \w+ "010"'):
        load(tmp_path, **setting({"010": "x", "10": "y"}))
    with pytest.raises(UserError, match='"4" could mean any of "04", "004"'):
        load(tmp_path, **setting({"4": "x"}))


def test_a_twin_in_a_file_that_appears_later_is_not_hidden_by_the_cache(tmp_path):
    write(tmp_path, "a", ["010"])
    settings = {"classes": {"10": "x"}, "select": {"take": ["a"]}}
    assert classes(load(tmp_path, **settings)) == {"a": ["x"]}
    write(tmp_path, "b", ["10"])
    assert classes(load(tmp_path, **settings)) == {"a": ["010"]}


@pytest.mark.parametrize("target", [{"column": "label"}, {"events": ["*"]}, {"path": "take"}])
@pytest.mark.parametrize("key", ["select", "default_select"])
def test_a_mistyped_class_is_refused_under_a_selection_and_one_that_was_left_out_is_not(tmp_path, key, target):
    for name in ("fist", "rest"):
        write(tmp_path, name, [name])
    (tmp_path / "damaged.csv").write_text("")
    settings = {"target": target, key: {"take": ["fist"]}}
    assert classes(load(tmp_path, classes={"rest": None}, **settings)) == {"fist": ["fist"]}
    with pytest.raises(UserError, match=r'no class "rset".*Did you mean "rest".*data\.classes'):
        load(tmp_path, classes={"rset": None}, **settings)


@pytest.mark.parametrize(("left_out", "mistyped"), [("rest", "rset"), ("re*", "rs*")])
def test_a_mistyped_event_is_refused_under_a_selection_and_one_that_was_left_out_is_named(left_out, mistyped):
    chosen = {"select": {"take": ["fist"]}}
    (note,) = load_yielded(["fist", "rest"], target={"events": ["fist", left_out]}, **chosen).notes
    assert left_out in note and "data.target.events" in note
    with pytest.raises(UserError, match=r'no event "rs.*data\.target\.events'):
        load_yielded(["fist", "rest"], target={"events": ["fist", mistyped]}, **chosen)


def test_only_the_blank_that_was_typed_is_filled(tmp_path):
    write(tmp_path, "a", ["00", "1", "0", "2"])

    def filled(**blank):
        corpus = load(tmp_path, fields={"rep": {"column": "label", "fill": "next"} | blank})
        return corpus.recordings[0].changing["rep"].labels

    assert filled() == ["00", "1", "2", "2"]
    assert filled(blank="00") == ["1", "1", "0", "2"]
    assert filled(blank=["0", "00"]) == ["1", "1", "2", "2"]


def test_a_selection_by_a_changing_field_is_held_to_the_same_rules(tmp_path):
    write(tmp_path, "a", ["10", "04", "004"])
    for values, message in ((["10", "010"], 'no rep "010"'), (["4"], "could mean")):
        with pytest.raises(UserError, match=message):
            load(tmp_path, fields={"rep": {"column": "label"}}, select={"rep": values})


def test_idle_trials_precede_one_spelling_of_a_cue(tmp_path):
    write(tmp_path, "a", ["rest", "010"])
    write(tmp_path, "b", ["rest", "10"])
    derive = {"preceding": {"events": [10], "seconds": 0.5}}
    assert classes(load(tmp_path, derive=derive, target={"events": ["idle"]})) == {"a": [], "b": ["idle"]}


def test_a_marker_column_keeps_two_spellings_apart(tmp_path):
    marks = np.repeat(["0", "1.0", "1", "010.0", "10.0", "2.0"], 20)
    write_table(tmp_path / "a.csv", {"emg": np.random.default_rng(0).normal(size=120), "marker": marks})
    assert [event.label for event in bcidl.read(tmp_path / "a.csv", rate=100).events] == ["1.0", "1", "010", "10", "2"]


def test_two_step_groups_take_each_class_as_typed():
    assert group_numbers({"a": ["10"], "b": ["010", "4"]}, ["04", "010", "10"]).tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("groups", "known", "message"),
    [
        ({"a": ["10"], "b": ["010", "x"]}, ["10", "x"], 'no class "010"'),
        ({"a": ["10"], "b": ["x"]}, ["010", "10", "x"], "Left over: 010"),
        ({"a": ["4"], "b": ["x"]}, ["04", "004", "x"], "could mean"),
        ({"a": ["x", "y"], "b": ["y"]}, ["x", "y"], '"y" in two groups'),
        ({"a": ["x", "y"], "b": []}, ["x", "y"], "b names no class"),
    ],
)
def test_two_step_groups_that_do_not_share_out_the_classes_are_refused(groups, known, message):
    with pytest.raises(UserError, match=message):
        group_numbers(groups, known)


def commands(settings, outputs):
    controller = Controller(settings, {"task": "classification", "outputs": outputs, "step": 0.1})
    return [controller.step(0, row).value for row in np.eye(len(outputs))]


def test_control_gives_each_spelling_its_own_command():
    table = {"10": "a", "010": "b", "4": "c", "UP": "d"}
    assert commands({"parts": [{"commands": table}]}, ["010", "10", "04", "up"]) == ["b", "a", "c", "d"]


@pytest.mark.parametrize(
    ("settings", "outputs"),
    [
        ({"parts": [{"commands": {"010": "a", "10": "b"}}]}, ["10", "x"]),
        ({"parts": [{"commands": {"up": "a", "Up": "b"}}]}, ["up", "x"]),
        ({"parts": [{"commands": {"UP": "a"}}]}, ["up", "Up"]),
        ({"rest": "4"}, ["04", "004"]),
        ({"rest": "0", "parts": [{"machine": {"states": {"a": {"when": {"00": "a"}}}}}]}, ["0", "x"]),
    ],
)
def test_a_control_file_that_could_move_the_wrong_way_is_refused(settings, outputs):
    with pytest.raises(UserError, match=r"control\..*(could mean|names both)"):
        commands(settings, outputs)


@pytest.mark.parametrize("variant", ["", "variants.other."])
@pytest.mark.parametrize(
    "key",
    [
        *("data.select.take", "data.default_select.take", "data.classes.old", "data.target.events", "split.test"),
        *("data.fields.rep.blank", "data.read.names", "data.read.signals", "data.read.variable", "model.groups.a"),
        *("data.derive.cycles.values", "data.derive.preceding_2.events", "data.derive.preceding.label"),
        *("data.derive.ratings.event", "data.source.classes", "data.source.conditions.load", "control.rest"),
        *("control.classes.1.0", "control.parts.commands.fist", "control.parts.machine.states.a.while"),
        *("control.parts.machine.states.a.when.fist.to", "transfer.source.select.day", "search.space.model.groups"),
    ],
)
def test_every_key_that_takes_labels_keeps_them_as_typed_through_a_saved_config(tmp_path, variant, key):
    typed = ["010", "10", "1.0", "1.50", "1e3", "1_0", "+1", "no", "true"]
    value = read_value(variant + key, f"[{','.join(typed)}]")
    (tmp_path / "config.yaml").write_text(to_yaml({variant + key: value}))
    assert list(map(str, value)) == typed and read_yaml(tmp_path / "config.yaml") == {variant + key: value}


def test_numbers_beside_labels_stay_numbers_and_a_leading_zero_reaches_a_source_of_ones_own(tmp_path):
    (tmp_path / "study.yaml").write_text(
        "data: {source: {_target_: lab.load, who: [010, 10], conditions: {load: {low: 0.50}}}, read: {header: 02}}\n"
        "control: {parts: [confidence: {threshold: 0.60}]}\n"
        "variants: {a: {<<: [{data.select: {who: 010}}, {seed: 01}]}}"
    )
    config = compose([str(tmp_path / "study.yaml")])
    assert config["data"]["source"] == {
        "_target_": "lab.load",
        "who": ["010", 10],
        "conditions": {"load": {"low": 0.5}},
    }
    assert config["data"]["read"] == {"header": 2} and config["control"]["parts"] == [
        {"confidence": {"threshold": 0.6}}
    ]
    variant = varied(config, config["variants"]["a"])
    assert variant["data"]["select"] == {"who": "010"} and variant["seed"] == 1


def test_a_sweep_keeps_each_spelling():
    selected = [compose(words)["data"]["select"]["take"] for words in sweep(["data.select.take=010,10,1.0"])]
    assert selected == ["010", "10", "1.0"]
