import numpy as np
import pytest

from bcidl.windows.groups import Separation
from bcidl.windows.rows import Rows
from tests.studies import plan_in_memory, recording


def people(count, seconds=2):
    random = np.random.default_rng(0)
    return [
        recording(random.standard_normal((2, 200 * seconds)), label, f"{person}{label}{run}", subject=person, run=run)
        for person in range(count)
        for label in "ab"
        for run in range(2)
    ]


def test_looking_only_nearby_drops_what_looking_everywhere_does():
    recordings = people(4, 12)
    for copy, original in ((5, 0), (9, 5), (14, 3)):  # the second is a copy of a copy
        recordings[copy].streams["emg"].data[:, 200:2000] = recordings[original].streams["emg"].data[:, 400:2200]
    windows, random = (
        plan_in_memory(recordings, "split={by:subject,k:2,allow_leak:true}").data.windows,
        np.random.default_rng(0),
    )
    assert windows.timeline.has_copies
    separation, rows = Separation(windows.trial, after=0.3, context=0.5), np.arange(len(windows))
    for first in random.integers(len(rows) - 60, size=60):
        test = rows[first : first + 60]
        expected = separation.purged(windows, np.setdiff1d(rows, test), test)
        np.testing.assert_array_equal(separation.apart(windows, Rows(rows).without(test), test), expected)


@pytest.mark.parametrize("words", ["split={by:subject,k:all}", "split={by:run,within:subject,k:2} transfer=pooled"])
def test_what_a_plan_holds_grows_with_the_subjects_and_not_with_their_square(words):
    def held(count):
        plan = plan_in_memory(people(count), "model=lda", *words.split())
        parts = [*(fold.training for fold in plan.splits.folds), *plan.sources.rows.values()]
        return sum({id(rows): len(rows) for part in parts for rows in (part.whole, part.lacking)}.values())

    assert held(20) == 4 * held(5)
