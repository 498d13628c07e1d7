"""One small table, saved in the ways that people and their programs save tables."""

import codecs
import csv
import io
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bcidl
from bcidl.readers.tables import body
from bcidl.recording import channel_key

RATE, ROWS = 200, 300
SIGNAL = np.random.default_rng(0).normal(0, 40, (2, ROWS)).round(3)
LABELS = ["rest"] * 100 + ["flexión"] * 100 + ["010"] * 100
HEADER = ["time", "FDS", "ECR", "label"]
START = datetime(2024, 2, 1, 23, 59, 59, 500_000)


def seconds(i):
    return f"{i / RATE:.3f}"


def dated(form):
    return lambda i: (START + timedelta(seconds=i / RATE)).strftime(form)


def table(header=HEADER, sep=",", decimal=".", end="\n", time=seconds, number="{:.3f}", tail="", quote=""):
    rows = [
        [*(cell.replace(".", decimal) for cell in (time(i), *map(number.format, SIGNAL[:, i]))), LABELS[i]]
        for i in range(ROWS)
    ]
    return "".join(sep.join(quote + cell + quote for cell in row) + tail + end for row in [header, *rows])


def inserted(text, **lines):
    parts = text.split("\n")
    for place, line in sorted(((int(key[1:]), line) for key, line in lines.items()), reverse=True):
        parts.insert(place, line)
    return "\n".join(parts)


WAYS = {
    "clean": table(),
    "utf-8 mark": table().encode("utf-8-sig"),
    "utf-16 little": codecs.BOM_UTF16_LE + table(sep="\t", end="\r\n").encode("utf-16-le"),
    "utf-16 big": codecs.BOM_UTF16_BE + table().encode("utf-16-be"),
    "utf-16 unmarked": table().encode("utf-16-le"),
    "utf-32": table().encode("utf-32"),
    "windows-1252": table().encode("cp1252"),
    "accents apart, as macOS writes them": table().replace("ó", "o\u0301", 7),
    "semicolons": table(sep=";"),
    "semicolons and decimal commas": table(sep=";", decimal=","),
    "tabs and decimal commas": table(sep="\t", decimal=","),
    "quoted decimal commas": table(decimal=",", quote='"'),
    "excel's sep line": "sep=;\n" + table(sep=";", decimal=","),
    "tabs": table(sep="\t"),
    "bars": table(sep="|"),
    "spaces": table(sep=" "),
    "aligned columns": table(sep="  ", number="{:10.3f}"),
    "spaces after commas": table(sep=", "),
    "everything quoted": table(quote='"'),
    "exponents": table(number="{:.6E}"),
    "plus signs": table(number="{:+.3f}"),
    "typographic minus": table().replace("-", "−"),
    "title": "Forearm study\n" + table(),
    "titles with numbers": "Subject,7\nRecorded 2024-02-01, 14:03\nGain: 1000\n\n" + table(),
    "titles padded by a spreadsheet": "Forearm study,,,\nAge,31,,\n,,,\n" + table(),
    "comments": "# Forearm study\n# gain = 1000\n" + inserted(table(), _50="# electrode checked"),
    "commented header": "# " + table(),
    "row of units": inserted(table(), _1="s,uV,uV,"),
    "row of units in brackets": inserted(table(), _1="[s],[µV],[µV],[-]"),
    "units in names": table(["Time (s)", "FDS (µV)", "ECR [uV]", "label"]),
    "units in full-width brackets": table(["Time（s）", "FDS（µV）", "ECR［uV］", "label"]),
    "units with a space": table(["Time (s)", "FDS (µ V)", "ECR (U V)", "label"]),
    "empty rows": inserted(table(), _0="", _1="", _40="", _150="   ") + "\n\n",
    "rows of separators": inserted(table(), _40=",,,") + ",,,\n,,,\n",
    "an empty line after every row": table(end="\r\r\n"),
    "header repeated": inserted(table(), _151=",".join(HEADER)),
    "trailing separator": table(tail=","),
    "trailing separators": table(sep=";", tail=";;;"),
    "trailing separator on rows alone": table(tail=",").replace("label,", "label", 1),
    "leading empty column": "".join(f",{line}\n" for line in table().splitlines()),
    "many empty columns in between": "".join(("," * 9).join(line.rsplit(",", 1)) for line in table().splitlines(True)),
    "crlf": table(end="\r\n"),
    "cr": table(end="\r"),
    "mixed line ends": table().replace("rest\n", "rest\r\n"),
    "no last line end": table()[:-1],
    "last line cut short": table() + "1.500,12.3",
    "last line cut in its label": table() + "1.500,12.300,4.100,",
    "padded with zeros": table() + "\0" * 512,
    "footer": table() + "\nMean,0.1,0.2,\n",
    "upper case": table([name.upper() for name in HEADER]),
    "spaces in names": table([" Time ", " fds", "Ecr ", " Label "]),
    "pandas index": "".join(f"{i - 1 if i else ''},{line}\n" for i, line in enumerate(table().splitlines())),
    "milliseconds, named": table(["time_ms", *HEADER[1:]], time=lambda i: str(5 * i)),
    "milliseconds, unnamed": table(time=lambda i: str(5 * i)),
    "microseconds": table(["t [us]", *HEADER[1:]], time=lambda i: str(5000 * i)),
    "late start": table(time=lambda i: f"{731.2 + i / RATE:.3f}"),
    "unix seconds": table(time=lambda i: f"{1.7e9 + i / RATE:.3f}"),
    "unix milliseconds": table(time=lambda i: str(1_700_000_000_000 + 5 * i)),
    "unix nanoseconds": table(time=lambda i: str(1_700_000_000_000_000_000 + 5_000_000 * i)),
    "iso dates": table(time=dated("%Y-%m-%dT%H:%M:%S.%fZ")),
    "dates with a zone": table(time=dated("%Y-%m-%d %H:%M:%S.%f+01:00")),
    "day-first dates": table(time=dated("%d/%m/%Y %H:%M:%S.%f")),
    "month-first dates": table(time=dated("%m/%d/%Y %I:%M:%S.%f %p")),
    "times of day across midnight": table(time=dated("%H:%M:%S.%f")),
}


def save(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def texts(column):
    return [column.values[code] for code in column.codes]


def assert_is_the_table(recording):
    (stream,) = recording.streams.values()
    assert [channel_key(name) for name in stream.channels] == ["fds", "ecr"]
    assert (stream.kind, stream.rate, stream.starts) == ("emg", RATE, ((0, 0.0),))
    np.testing.assert_allclose(stream.data, SIGNAL, atol=1e-4)
    assert {channel_key(name): texts(column) for name, column in recording.columns.items()}["label"] == LABELS


@pytest.mark.parametrize("way", WAYS)
def test_a_table_reads_the_same_however_it_is_saved(tmp_path, way):
    assert_is_the_table(bcidl.read(save(tmp_path, WAYS[way])))


@pytest.mark.parametrize("way", WAYS)
def test_where_blocks_end_changes_nothing(tmp_path, monkeypatch, way):
    monkeypatch.setattr(body, "BLOCK", 2500)
    monkeypatch.setattr(body, "_BLOCK_PER_COLUMN", 1)
    assert_is_the_table(bcidl.read(save(tmp_path, WAYS[way])))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def cells(time=lambda i: i / RATE):
    return [HEADER, *([time(i), *SIGNAL[:, i], LABELS[i]] for i in range(ROWS))]


@pytest.mark.parametrize("time", [lambda i: i / RATE, lambda i: START + timedelta(seconds=i / RATE)])
def test_a_workbook_reads_as_its_text_does(tmp_path, time):
    path = workbook(tmp_path / "a.xlsx", Notes=[["Age", 31]], Data=[["Forearm study"], [], *cells(time)])
    assert_is_the_table(bcidl.read(path))


def test_two_sheets_of_samples_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", **{"1": cells()[:200], "2": cells()})
    with pytest.raises(bcidl.UserError, match=r"data\.read\.sheet"):
        bcidl.read(path)
    assert_is_the_table(bcidl.read(path, sheet=2))


def test_stated_voltages_become_microvolts(tmp_path):
    stream = bcidl.read(save(tmp_path, table(["time", "FDS (mV)", "ECR_V", "label"]).replace("_V", " [V]"))).streams[
        "emg"
    ]
    assert stream.unit == "uV"
    np.testing.assert_allclose(stream.data, SIGNAL * [[1e3], [1e6]], rtol=1e-6)


def test_the_unit_option_applies_only_where_the_file_states_none(tmp_path):
    plain = bcidl.read(save(tmp_path, table()), unit="mV")
    stated = bcidl.read(save(tmp_path, WAYS["row of units"]), unit="mV")
    np.testing.assert_allclose(plain.streams["emg"].data, SIGNAL * 1e3, rtol=1e-6)
    assert_is_the_table(stated)


def test_another_code_page_is_asked_for_not_guessed(tmp_path):
    path = save(tmp_path, table().replace("flexión", "кулак").encode("cp1251"))
    with pytest.raises(bcidl.UserError, match=r"data\.read\.encoding"):
        bcidl.read(path)
    assert bcidl.read(path, encoding="cp1251").columns["label"].values == ["rest", "кулак", "010"]


def test_utf8_with_a_stray_byte_is_not_read_as_a_code_page(tmp_path):
    with pytest.raises(bcidl.UserError, match="mixes UTF-8"):
        bcidl.read(save(tmp_path, table().encode().replace(b"rest", b"r\xe9st", 1)))


def test_labels_that_differ_only_in_case_stay_apart_with_a_note(tmp_path):
    recording = bcidl.read(save(tmp_path, table().replace("rest", "Rest", 1)))
    assert recording.columns["label"].values[:2] == ["Rest", "rest"]
    assert '"Rest" and "rest"' in recording.notes[0]


def with_column(name, values):
    rows = (f"{value},{a},{b}" for value, (a, b) in zip(values, SIGNAL.T, strict=True))
    return "\n".join([f"{name},FDS,ECR", *rows]) + "\n"


@pytest.mark.parametrize("name", ["Sample Index", "sample", "frame", "packet_count", "#", "", "Unnamed: 0", "foo"])
def test_a_counter_is_never_a_channel(tmp_path, name):
    recording = bcidl.read(save(tmp_path, with_column(name, range(ROWS))), rate=RATE)
    assert [stream.channels for stream in recording.streams.values()] == [["FDS", "ECR"]]


@pytest.mark.parametrize("name", ["label", "Class", "gesture_id", "restimulus", "Trial", "subject", "y", "Marker"])
def test_numbered_labels_are_no_channel_and_stay_as_typed(tmp_path, name):
    labels = ["01"] * 100 + ["010"] * 100 + ["2.0"] * 100
    recording = bcidl.read(save(tmp_path, with_column(name, labels)), rate=RATE)
    assert [stream.channels for stream in recording.streams.values()] == [["FDS", "ECR"]]
    assert texts(recording.columns[name]) == labels


def test_words_that_pandas_would_convert_stay_labels(tmp_path):
    labels = ["NA", "None", "no", "True", "null", "1e3"] * 50
    assert texts(bcidl.read(save(tmp_path, with_column("word", labels)), rate=RATE).columns["word"]) == labels


def test_options_force_a_label_or_a_signal_by_any_spelling_and_ignore_absent_names(tmp_path):
    path = save(tmp_path, with_column("Target", np.repeat([1, 2, 3], 100)))
    recording = bcidl.read(path, rate=RATE, signals=["target ", "absent"], labels=["ecr", "missing"])
    assert recording.streams["emg"].channels == ["Target", "FDS"]
    assert texts(recording.columns["ECR"]) == [str(value) for value in SIGNAL[1]]


def test_a_finger_called_index_is_a_signal(tmp_path):
    recording = bcidl.read(save(tmp_path, with_column("index", SIGNAL[0] / 2)), rate=RATE)
    assert recording.streams["emg"].channels == ["index", "FDS", "ECR"]


def test_columns_without_a_header_are_named_by_position(tmp_path):
    recording = bcidl.read(save(tmp_path, table().split("\n", 1)[1]))
    assert (recording.streams["emg"].channels, list(recording.columns)) == (["ch2", "ch3"], ["ch4"])
    assert recording.streams["emg"].rate == RATE


@pytest.mark.parametrize("header", ["", "Zeit,Beuger,Strecker,Geste\n"])
def test_given_names_replace_the_files_own(tmp_path, header):
    assert_is_the_table(bcidl.read(save(tmp_path, header + table().split("\n", 1)[1]), names=HEADER))


def test_ten_twenty_names_are_eeg_and_an_input_beside_them_is_not(tmp_path):
    recording = bcidl.read(save(tmp_path, table(["time", "Cz", "Right AUX", "label"])))
    assert {name: stream.channels for name, stream in recording.streams.items()} == {
        "eeg": ["Cz"],
        "other": ["Right AUX"],
    }


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "-", "inf"])
def test_a_missing_cell_is_nan_and_moves_nothing(tmp_path, cell):
    data = bcidl.read(save(tmp_path, table().replace(f",{SIGNAL[0, 120]:.3f},", f",{cell},"))).streams["emg"].data
    expected = SIGNAL.copy()
    expected[0, 120] = np.nan
    np.testing.assert_allclose(data, expected, atol=1e-4)


@given(
    rows=st.integers(12, 150),
    channels=st.integers(1, 6),
    seed=st.integers(0, 99),
    scale=st.sampled_from([1e-5, 1, 100, 1e5]),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    titles=st.lists(st.sampled_from(["Forearm study", "", "Gain: 1000", "# notes", "Date: 1.2.2024"]), max_size=3),
    rate=st.sampled_from([50, 128, 250, 1000, 2048]),
    trailing=st.booleans(),
)
def test_any_mix_of_ways_gives_the_numbers_that_were_written(
    tmp_path_factory, rows, channels, seed, scale, dialect, encoding, end, titles, rate, trailing
):
    data = np.random.default_rng(seed).normal(0, scale, (channels, rows))
    names = [f"m{chr(97 + i)}" for i in range(channels)]
    lines = [
        ["time", *names],
        *([repr(float(x)).replace(".", dialect[1]) for x in (i / rate, *data[:, i])] for i in range(rows)),
    ]
    text = end.join([*titles, *(dialect[0].join(line + [""] * trailing) for line in lines)]) + end
    stream = bcidl.read(save(tmp_path_factory.mktemp("mix"), text.encode(encoding))).streams["emg"]
    assert (stream.channels, stream.rate) == (names, rate)
    np.testing.assert_allclose(stream.data, data, rtol=1e-6)


@given(st.lists(st.text('ab01 ,;"#é=-', min_size=1, max_size=8).map(str.strip), min_size=1, max_size=4))
def test_any_label_that_csv_can_write_comes_back(tmp_path_factory, values):
    labels = [values[i * len(values) // ROWS] for i in range(ROWS)]
    text = io.StringIO()
    csv.writer(text).writerows([HEADER, *([seconds(i), *SIGNAL[:, i], labels[i]] for i in range(ROWS))])
    assert texts(bcidl.read(save(tmp_path_factory.mktemp("labels"), text.getvalue())).columns["label"]) == labels


@given(st.integers(0, len(table(tail=",").encode())))
def test_a_table_cut_anywhere_is_refused_or_is_a_true_beginning(tmp_path_factory, size):
    path = save(tmp_path_factory.mktemp("cut"), table(tail=",").encode()[:size])
    try:
        data = bcidl.read(path).streams["emg"].data
    except bcidl.UserError as error:
        assert size < 100 and str(path) in str(error)
    else:
        assert data.shape[1] >= path.read_bytes().count(b"\n") - 1
        np.testing.assert_allclose(data, SIGNAL[:, : data.shape[1]], atol=1e-4)


@given(st.lists(st.tuples(st.integers(0, 7000), st.binary(min_size=1, max_size=3)), min_size=1, max_size=4))
def test_damage_anywhere_is_read_or_refused_on_purpose(tmp_path_factory, edits):
    content = bytearray(table().encode())
    for place, junk in edits:
        content[place : place + 1] = junk
    path = save(tmp_path_factory.mktemp("damage"), bytes(content))
    try:
        assert bcidl.read(path).duration > 0
    except bcidl.UserError as error:
        assert str(path) in str(error) and error.__cause__ is None  # not the catch-all around a crash
