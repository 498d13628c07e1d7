"""What is ambiguous, damaged or too large is refused by name, with the key that settles it."""

import gzip
import tracemalloc
import zipfile

import numpy as np
import pytest

import bcidl
from bcidl.readers import limits

NOISE = np.random.default_rng(0).normal(0, 40, 100).round(2)


def rows(form, header="time,FDS\n"):
    return header + "".join(form(i, x) + "\n" for i, x in enumerate(NOISE))


def refusal(folder, content, name="take.csv", **options):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(bcidl.UserError) as caught:
        bcidl.read(path, **options)
    assert name in str(caught.value) and caught.value.__cause__ is None
    return str(caught.value)


CLEAN = rows(lambda i, x: f"{i / 100},{x}")


@pytest.mark.parametrize(
    ("content", "key", "options", "rate"),
    [
        (rows(lambda i, x: f"{x},{-x}", "FDS,ECR\n"), "data.rate", {"rate": 500}, 500),
        (rows(lambda i, x: f"{i},{x}"), "data.read.time_unit", {"time_unit": "ms"}, 1000),
        (rows(lambda i, x: f"{i},{x}"), "data.rate", {"rate": 250}, 250),
        (rows(lambda i, x: f"{i * 100},{x}"), "data.read.time_unit", {"time_unit": "us"}, 10_000),
        (rows(lambda i, x: f"0,{x}"), "data.rate", {"rate": 250}, 250),
        (rows(lambda i, x: f"{i * 37 % 100 / 100},{x}"), "data.read.time", {"time": "none", "rate": 9}, 9),
        (rows(lambda i, x: f"{x:.0f},{i * 7 % 10}", ""), "data.read.decimal", {"decimal": ",", "rate": 9}, 9),
        (rows(lambda i, x: f"{i * 10}\t1,{i * 7:03}", "time_ms\tFDS\n"), "data.read.decimal", {"decimal": ","}, 100),
        (rows(lambda i, x: f"{x},{x},{x},{x}", "FDS,ECR\n"), "data.read.header", {"header": 0, "rate": 9}, 9),
    ],
    ids=range(9),
)
def test_an_ambiguous_table_names_a_key_and_that_key_settles_it(tmp_path, content, key, options, rate):
    assert key in refusal(tmp_path, content)
    stream = bcidl.read(tmp_path / "take.csv", **options).streams["emg"]
    assert (stream.rate, len(stream)) == (rate, 100)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        ("\n \n\n", "empty"),
        ("\ufeff", "empty"),
        ("time,FDS\n", "cut short"),
        ("Dear reader,\nthese are my notes.\n", "not a table"),
        (gzip.compress(CLEAN.encode()), "gzip"),
        (b"%PDF-1.7\n1 0 obj", "PDF"),
        ("<!DOCTYPE html><p>404, 1, 2</p>", "web page"),
        ('{"samples": [\n[1, 2],\n[3, 4],\n[5, 6]\n]}', "JSON"),
        ("version https://git-lfs.github.com/spec/v1\nsize 12\n", "git lfs pull"),
        (NOISE.tobytes(), "binary"),
        (CLEAN * 9 + "\0" * 64 + CLEAN, "binary"),
        (CLEAN.replace("0.5,", "0.5,oops"), 'line 52: "oops'),
        (CLEAN.replace("0.5,", "0.5,1,2,"), "line 52"),
        (CLEAN.replace("0.5,", '0.5,"'), "line 52"),
        ("Angles\nnRows=900\nendheader\n" + CLEAN, "cut short"),
    ],
    ids=range(16),
)
def test_a_damaged_table_or_another_type_of_file_is_refused_with_its_cause(tmp_path, content, cause):
    assert cause in refusal(tmp_path, content)


def test_text_named_xlsx_is_refused(tmp_path):
    assert "not an xlsx" in refusal(tmp_path, CLEAN, "take.xlsx")


@pytest.mark.parametrize(
    "make",
    [
        lambda: "1," * 20_000_000,
        lambda: CLEAN * 20 + "7" * 40_000_000,
        lambda: ("1.5," * (limits.MAX_CHANNELS + 9) + "\n") * 3,
        lambda: "a title\n" * 2_000_000,
    ],
    ids=["one line", "a late line", "channels", "titles"],
)
def test_limits_are_refused_without_filling_memory(tmp_path, make):
    content = make().encode()
    refusal(tmp_path, "time\n")  # imports aren't counted
    tracemalloc.start()
    try:
        message = refusal(tmp_path, content)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "limit" in message and peak < 20e6


def test_a_workbook_that_would_unpack_to_fill_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FREE_BYTES", 1 << 20)
    with zipfile.ZipFile(tmp_path / "packed", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * (4 << 20))
    assert "would unpack" in refusal(tmp_path, (tmp_path / "packed").read_bytes(), "take.xlsx")


def test_a_thousand_channels_are_within_the_limits(tmp_path):
    data = np.random.default_rng(0).normal(size=(40, 1024))
    np.savetxt(tmp_path / "array.txt", data)
    np.testing.assert_allclose(bcidl.read(tmp_path / "array.txt", rate=2048).streams["emg"].data, data.T, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "hint"),
    [({"delimeter": ";"}, '"delimiter"'), ({"rate": "fast"}, "data.rate"), ({"time": "tme"}, 'mean "time"')],
)
def test_a_mistaken_option_is_named(tmp_path, options, hint):
    (tmp_path / "a.csv").write_text(CLEAN)
    with pytest.raises(bcidl.UserError, match=hint):
        bcidl.read(tmp_path / "a.csv", **options)
