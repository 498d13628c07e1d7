"""A study's folds: who trains on which windows, and is tested on which."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from bcidl.errors import UserError, listed, require
from bcidl.evaluation.own_splitter import LEAST_LEFT, OwnSplitter
from bcidl.parts import Part
from bcidl.storage import file_name
from bcidl.training.recipe import seed_of
from bcidl.windows.groups import Separation, deal
from bcidl.windows.rows import Rows
from bcidl.windows.table import Field, Windows
from bcidl.windows.timeline import merged
from bcidl.windows.units import fixed_by, labelled_units, subject_field


@dataclass(frozen=True)
class SplitSpec:
    """What is held out for testing.

    Attributes:
        by: What is held out whole: `trial`, `block`, or any field, such as `subject`. By default it is `trial` for
            classes, and `block` for regression. If each subject has one class or value, it is the subject. `window`
            leaks.
        within: Trains one decoder for each value of these fields. `subject` gives each person their own.
        k: The number of folds, which are balanced by class. `all` holds out each value of `split.by` in turn.
        repeats: How often the k folds are dealt anew.
        gap: Training windows that begin within this many seconds after test samples are dropped. By default it is the
            filters' settling time with `by: block`, and 0 otherwise.
        test: Values of `split.by` for a fixed hold-out, such as `[2, 5]`. A list of lists gives one fold for each.
        train: The values of `split.by` to train on, beside `split.test`. By default these are all the others.
        allow_leak: Allows `by: window`, copies of test samples in training, or a transfer source that saw what is held
            out. Every output is then marked as leaky.
        splitter: [Your own splitter](extending.md#metrics-and-splitters), with scikit-learn's interface. It replaces
            `k`, `test` and `train`. `split._target_` is short for it.
    """

    by: str | None = None
    within: list[str] = field(default_factory=list)
    k: int | Literal["all"] = 5
    repeats: int = 1
    gap: float | None = None
    test: list[list[str]] | None = None
    train: list[str] | None = None
    allow_leak: bool = False
    splitter: Part | None = None

    def __post_init__(self) -> None:
        require(self.k == "all" or self.k >= 2, f"split.k must be at least 2, or all, not {self.k}.")
        require(self.repeats >= 1, f"split.repeats must be at least 1, not {self.repeats}.")
        require((self.gap or 0) >= 0, f"split.gap must be at least 0 s, not {self.gap}.")
        require(
            self.by != "window" or self.allow_leak,
            "split.by=window puts overlapping windows and the same trials on both sides, which inflates the score. "
            "Use trial, block or a field. To reproduce such a protocol, add split.allow_leak=true.",
        )
        require(self.by not in self.within, f'split.by and split.within can\'t both be "{self.by}".')
        require(self.k != "all" or self.by not in ("block", "window"), f"split.by={self.by} needs a number in split.k.")
        require(
            not (self.splitter and (self.test or self.train)),
            "split.splitter makes the folds in place of split.test and split.train.",
        )
        distinct = {frozenset(values) for values in self.test or ()}
        require(
            len(distinct) == len(self.test or ()), "split.test lists one fold twice, which would narrow the interval."
        )
        require(
            self.repeats == 1 or not (self.test or self.train or self.k == "all" or self.by == "block"),
            "split.repeats would repeat the very same folds here. It needs k folds over trials or a field.",
        )


@dataclass(frozen=True, eq=False)
class Fold:
    name: str
    group: str  # its value of split.within, or "all"
    training: Rows  # a part of its group's
    test: np.ndarray
    held_out: list[str]
    purged: int  # training windows dropped at a border

    @property
    def train(self) -> np.ndarray:
        return np.asarray(self.training)


@dataclass(frozen=True)
class Splits:
    by: str
    folds: list[Fold]
    groups: dict[str, np.ndarray]
    separation: Separation
    labelled: np.ndarray  # each window's labelled unit
    notes: list[str]
    leaky: bool  # some fold has the same samples or trials on both sides

    def of_group(self, group: str) -> list[Fold]:
        return self._by_group[group]

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Each fold's place among `folds`, by its name."""
        return {fold.name: number for number, fold in enumerate(self.folds)}

    @cached_property
    def _by_group(self) -> dict[str, list[Fold]]:
        folds: dict[str, list[Fold]] = {group: [] for group in self.groups}
        for fold in self.folds:
            folds[fold.group].append(fold)
        return folds


def with_default_unit(spec: SplitSpec, windows: Windows, rows: np.ndarray) -> SplitSpec:
    """With `by` set. If the study leaves it open, it is the subject where each has one class or value.

    That takes two subjects of each class: otherwise a fold would be tested on a class that it has never seen.
    """
    # Single trials, as from arrays, have no blocks.
    usual = replace(
        spec, by=spec.by or (windows.task.default_split if np.ptp(windows.position[rows]) > 0.01 else "trial")
    )
    name = subject_field(windows)
    if spec.by or spec.test or spec.train or name is None or name in (windows.target_field, *spec.within):
        return usual
    codes, counts = windows.fields[name].codes, []
    for own in groups_of(windows, rows, spec.within).values():
        people = own[np.unique(codes[own], return_index=True)[1]]
        if (
            windows.task.counts(windows.y[people]).min() < 2
            or len(people) < 3
            or not fixed_by(windows.y[own], codes[own]).all()
        ):
            return usual
        counts.append(len(people))
    return replace(spec, by=name, k=spec.k if spec.k == "all" else min(spec.k, *counts))


def split(
    windows: Windows,
    rows: np.ndarray,
    spec: SplitSpec,
    seed: int,
    settling: float,
    causal: bool,
    scored: bool = True,
    context: float = 0.0,
) -> Splits:
    """Deal `rows` into folds, or into none unless the run is `scored`.

    Filters remember a sample for `settling` seconds, and a decoder also sees the `context` seconds before a window.
    """
    is_default, spec = spec.by is None, with_default_unit(spec, windows, rows)
    assert spec.by
    by, units = spec.by, _units(windows, spec.by, spec)
    gap = spec.gap if spec.gap is not None else settling if by == "block" else 0.0
    separation = Separation(
        units.codes,
        gap,
        0.0 if causal else gap,
        context,
        by == "window" or bool(spec.splitter and spec.allow_leak),
        spec.allow_leak,
    )
    valued = np.all(
        [units.codes[rows] >= 0, *(windows.field(f, "split.within").codes[rows] >= 0 for f in spec.within)], 0
    )
    notes = (
        [] if valued.all() else [f"{(~valued).sum()} windows have no {listed([by, *spec.within])}, and aren't used."]
    )
    subject = subject_field(windows)
    is_mixed = subject and subject not in (by, *spec.within) and np.ptp(windows.fields[subject].codes[rows])
    if spec.splitter and is_default and is_mixed:
        notes.append(f"split.splitter's groups aren't the subjects. To hold those out, set split.by={subject}.")
    groups, folds, labelled = groups_of(windows, rows[valued], spec.within), [], windows.trial.copy()
    custom = OwnSplitter(spec.splitter, spec.allow_leak)
    copies: dict[tuple[str, str], int] = {}  # training windows that hold copies of test samples, by an example
    for group, own in groups.items():
        labelled[own] = labelled_units(windows, own)
        where = f"{' and '.join(spec.within)} {group}" if spec.within else "The data"
        if spec.splitter:
            pairs = _as_parts(own, custom.pairs(windows, own, units, by, seed_of(seed, group)))
        elif spec.test or spec.train:
            pairs = _as_parts(own, _fixed(own, units, by, spec, where))
        else:
            pairs = _dealt(windows, own, units, by, spec, seed_of(seed, group), where)
        for number, (train, test) in enumerate(pairs if scored else ()):
            held_out = [units.values[code] for code in np.unique(units.codes[test])] if units.values else []
            name = f"{group}-{number}" if spec.within else str(number)
            kept = _apart(windows, separation, name, train, test, copies)
            folds.append(Fold(name, group, kept, test, held_out, len(train) - len(kept)))
            notes += _check(windows, folds[-1], by)
            near = windows.stretches(windows.near(kept, test))
            if not spec.allow_leak and len(windows.timeline.shared(near, windows.spans(test, context))):
                raise AssertionError(f"Fold {name} has signal on both sides. Please report this.")
    if copies:
        found = f"{sum(copies.values())} training windows, over all folds, hold copies of their fold's test samples"
        fate = "They are kept, which inflates the score." if spec.allow_leak else "They are dropped."
        notes.append(f"{found} ({_both(*next(iter(copies)))}, for one). {fate}")
    leaky = separation.leaky or (spec.allow_leak and bool(copies))
    return Splits(by, folds, groups, separation, labelled, notes + custom.notes(), leaky)


def _apart(
    windows: Windows,
    separation: Separation,
    fold: str,
    train: Rows,
    test: np.ndarray,
    copies: dict[tuple[str, str], int],
) -> Rows:
    """The rows of `train` that a fold may learn from. Those with copies of its test samples are added to `copies`.

    Such windows are dropped. Where a whole class or most of the rows go, the split isn't what the user took it for.
    """
    with_copies = replace(separation, keeps_copies=True).apart(windows, train, test)
    if separation.leaky or not windows.timeline.has_copies:
        return with_copies
    clean = Separation(separation.groups, context=separation.context).apart(windows, with_copies, test)
    if len(clean) < len(with_copies):
        files = windows.timeline.files_sharing(
            windows.stretches(windows.near(with_copies, test)), merged(windows.spans(test, separation.context))
        )
        copies[files] = copies.get(files, 0) + len(with_copies) - len(clean)
        lost = len(clean.distinct(windows.strata)) < len(with_copies.distinct(windows.strata))
        require(
            separation.keeps_copies or not (lost or len(clean) < LEAST_LEFT * len(with_copies)),
            f"Fold {fold} would train on its own test samples: {_both(*files)} hold the same ones, and so do "
            f"{len(with_copies) - len(clean)} of its {len(with_copies)} training windows. Leave the copies out with "
            "data.skip, hold out something else with split.by, or mark the run with split.allow_leak=true.",
        )
    return separation.apart(windows, with_copies, test)


def _both(first: str, second: str) -> str:
    return f"{first} and {second}" if first != second else f"two parts of {first}"


def groups_of(windows: Windows, rows: np.ndarray, names: list[str]) -> dict[str, np.ndarray]:
    """The rows for each combination of these fields' values, under a name that is safe for a file."""
    if not names:
        return {"all": rows}
    fields = [windows.field(name, "split.within") for name in names]
    combinations, which = np.unique(np.stack([each.codes[rows] for each in fields], 1), axis=0, return_inverse=True)
    groups: dict[str, np.ndarray] = {}
    taken: set[str] = set()
    members = np.split(rows[np.argsort(which.ravel(), kind="stable")], np.cumsum(np.bincount(which.ravel()))[:-1])
    for codes, own in zip(combinations, members, strict=False):
        name = file_name("-".join(each.values[code] for each, code in zip(fields, codes, strict=True)))
        while name.casefold() in taken:  # "a-b" with "c", "a" with "b-c"; or a file system that ignores case
            name += "_"
        taken.add(name.casefold())
        groups[name] = own
    return groups


def _units(windows: Windows, by: str, spec: SplitSpec) -> Field:
    """What is held out whole."""
    if by == "block":
        require(spec.k != "all", "split.by=block needs a number in split.k.")
        return Field((windows.position * int(spec.k)).astype(int), [str(number) for number in range(int(spec.k))])
    if by == "window":
        return Field(np.arange(len(windows)), [])
    if by == "trial":
        return Field(windows.trial if windows.task.has_trials else windows.with_copies_joined(windows.recording), [])
    return windows.field(by, "split.by")


def _as_parts(rows: np.ndarray, pairs: Iterator[tuple[np.ndarray, np.ndarray]]) -> Iterator[tuple[Rows, np.ndarray]]:
    whole = Rows(rows)
    return ((whole.without(np.delete(rows, np.searchsorted(rows, train))), test) for train, test in pairs)


def _dealt(
    windows: Windows, rows: np.ndarray, units: Field, by: str, spec: SplitSpec, seed: int, where: str
) -> Iterator[tuple[Rows, np.ndarray]]:
    count = len(np.unique(units.codes[rows]))
    k = count if spec.k == "all" else spec.k
    fix = f"Set split.k={count} or split.k=all, or choose" if count > 1 and by != "block" else "Choose"
    if by == "trial" and windows.timeline.has_copies and not 2 <= k <= count:
        fix = f"Trials with the same samples count as one, as do {_both(*windows.timeline.first_copy())}. {fix}"
    require(
        2 <= k <= count,
        f"{where} has {count} group{'s' * (count != 1)} by {by}, fewer than the {max(k, 2)} folds of split.k. {fix} "
        "another split.by: trial, block or a field.",
    )
    require(
        spec.repeats == 1 or k < count,
        f"{where} has only {count} groups by {by}, so split.repeats would repeat the very same folds. Lower split.k.",
    )
    whole = Rows(rows)
    for repeat in range(spec.repeats):
        fold = deal(units.codes[rows], windows.task.strata(windows.y[rows]), k, seed_of(seed, repeat))
        tests = np.split(rows[np.argsort(fold, kind="stable")], np.cumsum(np.bincount(fold, minlength=k))[:-1])
        yield from ((whole.without(test), test) for test in tests)


def _fixed(
    rows: np.ndarray, units: Field, by: str, spec: SplitSpec, where: str
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    require(units.values, f"split.test and split.train name values of a field, but split.by is {by}. Set split.by.")
    own = replace(units, codes=units.codes[rows])
    named = [value for values in (*(spec.test or ()), spec.train or ()) for value in values]
    own.matching(named, by, " or ".join(f"split.{key}" for key in ("test", "train") if getattr(spec, key)))
    chosen = own.among(spec.train) if spec.train else None
    for values in spec.test or [[]]:
        test = own.among(values) if values or chosen is None else ~chosen
        train = ~test if chosen is None else chosen
        both = {units.values[code] for code in units.codes[rows[train & test]]}
        require(not both, f"split.train and split.test both hold {by} {listed(both)}. Keep each on one side.")
        for side, key in ((test, "test"), (train, "train")):
            has = listed(units.values[code] for code in np.unique(units.codes[rows]))
            require(
                side.any(), f"{where} has no window to {key} on: its {by} is {has}. See split.{key} and data.select."
            )
        yield rows[train], rows[test]


def _check(windows: Windows, fold: Fold, by: str) -> list[str]:
    if len(fold.training) < 2:
        raise UserError(
            f"Fold {fold.name} has no training windows left once the {fold.purged} that share samples with its test "
            "windows, or lie within split.gap of them, are dropped. Use longer recordings, more folds or a smaller gap."
        )
    if not windows.task.has_trials:
        return []
    classes = fold.training.distinct(windows.y)
    unlearned, untested = (windows.task.absent(y, windows.outputs) for y in (classes, windows.y[fold.test]))
    require(
        windows.task.is_learnable(classes),
        f'Fold {fold.name} has a single class to train on, "{listed(set(windows.outputs) - set(unlearned))}". Record '
        f"more trials of each class, or hold out something other than {by} with split.by.",
    )
    missing = [name for name in unlearned if name not in untested]
    note = f"Fold {fold.name} is tested on classes missing from its training windows: {listed(missing)}."
    return [note] if missing else []
