"""data.table: fields from a sheet."""

import openpyxl
import pytest

from bcidl.config.composing import compose
from bcidl.errors import UserError
from bcidl.experiment.plan import make_plan
from tests.studies import write_gestures

PEOPLE = "participant_id\tgroup\tage\nsub-01\tpatient\t61\nsub-02\tcontrol\t30.5\nsub-03\tpatient\tn/a\n"


@pytest.fixture
def plan(tmp_path):
    study = write_gestures(tmp_path, subjects=4, runs=2, seconds=1)

    def planned(table, *words, name="people.tsv"):
        if table:
            (tmp_path / "recordings" / name).write_text(table)
        return make_plan(compose([str(study), f"data.table={name}", *words]), tried=False)

    return planned


def by_subject(plan, field):
    return {each.fields["subject"]: each.fields[field] for each in plan.corpus.recordings}


def test_a_column_can_be_the_class_and_a_subject_with_no_row_is_named(plan):
    planned = plan(PEOPLE + "sub-09\tcontrol\t5\n", "data.target={path:group}", "split.by=run")
    assert by_subject(planned, "group") == {"s1": "patient", "s2": "control", "s3": "patient", "s4": ""}
    assert planned.data.windows.outputs == ("control", "patient")
    assert any("people.tsv has no row for s4/" in warning for warning in planned.warnings)


def test_a_column_can_select_and_be_regressed(plan):
    assert set(by_subject(plan(PEOPLE, "data.select={group:[patient]}"), "age")) == {"s1", "s3"}
    assert set(plan(PEOPLE, "data.target={values:[age]}").data.windows.y.ravel()) == {61, 30.5}


def test_rows_are_matched_by_all_their_fields_or_by_file_and_in_a_workbook(plan, tmp_path):
    book = openpyxl.Workbook()
    for row in [("Subject", "Run", "rating"), *((s, r, f"{s}{r}") for s in range(1, 5) for r in (1, 2))]:
        book.active.append(row)
    book.save(tmp_path / "recordings/ratings.xlsx")
    fields = [each.fields for each in plan("", name="ratings.xlsx").corpus.recordings]
    assert all(each["rating"] == each["subject"][1] + each["run"] for each in fields)
    recordings = plan("file,mood\ns1/fist_1.csv,sad\ns2/fist_1.csv,glad\n", name="a.csv").corpus.recordings
    moods = {each.name: each.fields["mood"] for each in recordings if each.fields["mood"]}
    assert moods == {"s1/fist_1.csv": "sad", "s2/fist_1.csv": "glad"}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "There is no file"),
        ("who\tgroup\ns1\ta\n", "no column that says whose row"),
        ("subject\tgroup\ns1\ta\ns1\tb\n", "2 rows for s1/"),
        ("subject\tgroup\nana\ta\n", "No row of"),
        ("subject\tgroup\ns1\ta\tb\n", "more cells"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(plan, table, message):
    with pytest.raises(UserError, match=message):
        plan(table)
