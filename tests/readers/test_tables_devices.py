"""Tables as devices export them: public files against their published facts, and small simulated ones."""

import csv
import json

import numpy as np
import pytest

import bcidl

MICROVOLTS = {"V": 1e6, "mV": 1e3}


@pytest.mark.parametrize("device", ["brainflow", "delsys", "noraxon", "openbci", "opensignals", "vicon"])
def test_exports_read_as_the_table_of_expectations_says(public_data, device):
    with (public_data / "formats/expected.tsv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["file"].startswith(f"{device}/")]
    assert rows
    for row in rows:
        recording = bcidl.read(public_data / "formats" / row["file"])
        streams = [s for s in recording.streams.values() if s.rate == pytest.approx(float(row["rate_hz"]), rel=1e-6)]
        if row["stream"] == "EXG":
            streams = [recording.streams["eeg"]]
        first = streams[0]
        assert sum(len(stream.channels) for stream in streams) == int(row["channels"])
        assert {len(stream) for stream in streams} == {int(row["samples"])}
        assert len(recording.events) == int(row["events"])
        assert row["first_channel"] in ("n/a", first.channels[0])
        assert first.unit == {"V": "uV", "n/a": "", "ADC counts": ""}.get(row["unit"], row["unit"])
        assert first.data[0, 0] == pytest.approx(float(row["first_value"]) * MICROVOLTS.get(row["unit"], 1), rel=1e-6)


@pytest.mark.parametrize(
    ("file", "rate", "streams", "columns", "loadtxt"),
    [
        ("wrist_angles/raw_S2WA_10_EXT_1.txt", 460, {"emg": 6}, [], {"delimiter": ",", "usecols": range(6)}),
        (
            "facial_words/P001/F/Nao.csv",
            250,
            {"emg": 8},
            ["WORD"],
            {"delimiter": ",", "skiprows": 1, "usecols": range(1, 9)},
        ),
        (
            "muse_states/subjecta-relaxed-1.csv",
            None,
            {"eeg": 4, "other": 1},
            [],
            {"delimiter": ",", "skiprows": 1, "usecols": range(1, 6)},
        ),
        ("emg_fmg/ok-1.txt", None, {"emg": 2, "other": 2}, ["I1", "I2", "O1", "O2"], {"usecols": range(5, 9)}),
        ("ceinms_gait/walk36/emgFilt.sto", None, {"emg": 9}, [], {"skiprows": 6, "usecols": range(1, 10)}),
    ],
)
def test_public_tables_equal_numpys_reading(public_data, file, rate, streams, columns, loadtxt):
    recording = bcidl.read(public_data / file, rate=rate)
    assert {name: len(stream.channels) for name, stream in recording.streams.items()} == streams
    assert list(recording.columns) == columns
    data = np.vstack([stream.data for stream in recording.streams.values()])
    np.testing.assert_allclose(data, np.loadtxt(public_data / file, encoding="utf-8", **loadtxt).T, rtol=1e-6)


def test_muse_files_are_within_a_thousandth_of_256_hz_and_one_has_long_gaps(public_data):
    streams = [bcidl.read(path).streams["eeg"] for path in (public_data / "muse_states").glob("*.csv")]
    assert [stream.rate for stream in streams] == pytest.approx([256] * 24, rel=1e-3)
    (broken,) = (stream for stream in streams if len(stream.starts) > 1)
    stamps = np.loadtxt(public_data / "muse_states/subjectb-relaxed-2.csv", delimiter=",", skiprows=1, usecols=0)
    assert [row - 1 for row, _ in broken.starts[1:]] == np.flatnonzero(np.diff(stamps) > 1).tolist()


def test_lower_limb_files_in_two_languages_take_one_set_of_names(public_data):
    for path in (public_data / "uci_lower_limb").glob("*/*.txt"):
        streams = bcidl.read(path, rate=1000, names=["RF", "BF", "VM", "ST", "knee"]).streams
        assert [(s.channels, s.unit) for s in streams.values()] == [(["RF", "BF", "VM", "ST"], "uV"), (["knee"], "deg")]
        assert f"{len(streams['emg'])} values" in path.read_text("latin-1")[:200]


def read(folder, name, text):
    (folder / name).write_text(text)
    return bcidl.read(folder / name)


def shapes(recording):
    return {name: (stream.channels, stream.rate, len(stream)) for name, stream in recording.streams.items()}


def test_opensim_angles_are_not_taken_for_emg(tmp_path):
    header = "Coordinates\nversion=1\nnRows=50\nnColumns=3\ninDegrees=yes\nendheader\ntime\thip_r\tknee_r\n"
    rows = "".join(f"  {2 + i / 100:.8f}\t  {np.sin(i):.8f}\t  {np.cos(i):.8f}\n" for i in range(50))
    assert shapes(read(tmp_path, "ik.mot", header + rows)) == {"other": (["hip_r", "knee_r"], 100, 50)}


def test_each_section_of_a_vicon_file_has_its_own_rate(tmp_path):
    text = "Devices\n1000\n,,Delsys EMG\nFrame,Sub Frame,TA\n,,V\n"
    text += "".join(f"{i // 10 + 1},{i % 10},{np.sin(i) / 1e4:.8f}\n" for i in range(200))
    text += "\nTrajectories\n100\n,,Ann:HEEL,,\nFrame,Sub Frame,X,Y,Z\n,,mm,mm,mm\n"
    text += "".join(f"{i + 1},0,{i}.5,2.5,3.5\n" for i in range(20))
    assert shapes(read(tmp_path, "walk.csv", text)) == {
        "emg": (["TA"], 1000, 200),
        "other": (["Ann:HEEL X", "Ann:HEEL Y", "Ann:HEEL Z"], 100, 20),
    }


def test_sensors_with_time_columns_of_their_own_keep_their_rates(tmp_path):
    rows = (f"{i / 2000},{np.sin(i):.4f}," + (f"{i / 100},{np.cos(i):.4f}" if i < 20 else ",") for i in range(400))
    recording = read(tmp_path, "trigno.csv", "X[s],EMG 1,X[s],ACC X\n" + "\n".join(rows) + "\n")
    assert shapes(recording) == {"emg": (["EMG 1"], 2000, 400), "other": (["ACC X"], 100, 20)}


def test_opensignals_sensors_say_what_is_emg(tmp_path):
    device = {"sampling rate": 1000, "column": ["nSeq", "DI", "CH1", "CH2"], "sensor": ["XYZ", "EMG"]}
    header = f"# OpenSignals Text File Format\n# {json.dumps({'00:07': device})}\n# EndOfHeader\n"
    recording = read(tmp_path, "a.txt", header + "".join(f"{i}\t0\t{i * 7 % 31}\t{i * 5 % 17}\t\n" for i in range(50)))
    assert shapes(recording) == {"other": (["CH1"], 1000, 50), "emg": (["CH2"], 1000, 50)}


@pytest.mark.parametrize("above", ["", "sep=;\n", "Forearm study\nSubject;7\n"])
def test_noraxons_own_rate_is_found_below_any_titles(tmp_path, above):
    settings = '"type";"begin_time";"frequency";"count"\n"record";"0";"2000,4";"20"\n\n"time";"BICEPS (uV)"\n'
    rows = "".join(f"{i / 2000.4:.4f};{i % 7}.25\n" for i in range(20)).replace(".", ",")
    (tmp_path / "a.csv").write_text(above + settings + rows)
    assert bcidl.read(tmp_path / "a.csv").streams["emg"].rate == 2000.4
