"""A recording from plain arrays: one holds the samples, and those of its length are more signals, labels or times."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.errors import NoRateError, listed, require, unknown
from bcidl.readers.assembly import TRIGGER, assemble, end_to_end, is_named
from bcidl.readers.channels import Channel
from bcidl.readers.label_arrays import are_classes, from_one_hot, positioned
from bcidl.readers.limits import check_channels
from bcidl.readers.options import ReadOptions
from bcidl.readers.tables.clock import epoch_unit, fit_clock, rough_interval
from bcidl.readers.tables.headings import SECONDS_IN, Heading, Role, role_by_name, seconds_per_unit
from bcidl.readers.variables import Variables, leaf
from bcidl.recording import Column, Event, Recording, Starts, Stream, microvolts_in

_BIOSIGNAL = re.compile("emg|eeg", re.IGNORECASE)
_PART = re.compile(r"(?i)y(_?(train|test|val|valid|eval|calib)(ing|ation)?)")
_LABEL_SLACK = 2  # samples; some of Ninapro's relabelled vectors are one short


def from_variables(path: Path, nested: dict[str, Any], options: ReadOptions, trials_last: bool = False) -> Recording:
    """`trials_last` is MATLAB's habit, (channel, time, trial), as opposed to NumPy's, (trial, channel, time)."""
    variables = Variables(nested)
    roles = {name: _role(name, array, options) for name, array in variables.arrays.items()}
    main = _main(path, variables, roles, options)
    if variables.arrays[main].ndim == 4:
        return _from_four_axes(path, variables, main, options, trials_last)
    # Of several sessions in one file, the others' arrays may well have the same length.
    group = main.rpartition("/")[0]
    foreign = tuple(f"{scope}/" for n in _namesakes(main, roles) if (scope := n.rpartition("/")[0]) not in ("", group))
    roles = {name: role for name, role in roles.items() if name == main or not name.startswith(foreign)}
    labels = {name: variables.arrays[name] for name, role in roles.items() if role in (Role.LABEL, Role.MARKER)}
    labels |= {
        name: np.array(texts)
        for name, texts in variables.texts.items()
        if not name.startswith(foreign) and (len(set(texts)) < len(texts) or is_named(leaf(name), options.labels))
    }
    stamps = {name: variables.arrays[name] for name, role in roles.items() if role is Role.TIME}

    samples = variables.arrays[main]
    names = variables.channel_names(main, samples.shape if samples.ndim > 1 else (1,))
    labels = {name: array for name, array in labels.items() if not _is_of_other_part(name, main, roles)}
    axes = _axes(samples.shape, names, [*labels.values()], [*stamps.values()], trials_last)
    *outer, length = (samples.shape[axis] for axis in axes)
    trials = outer[0] if samples.ndim == 3 else 0
    # A matrix with named columns may hold its times and labels among them.
    inner = dict(zip(names, samples.transpose(axes), strict=True)) if outer == [len(names)] else {}
    inner = {name: row for name, row in inner.items() if _role(name, row, options) is not Role.SIGNAL}
    roles = {name: _role(name, row, options) for name, row in inner.items()} | roles
    stamps |= {name: row for name, row in inner.items() if roles[name] is Role.TIME}
    labels |= {name: row for name, row in inner.items() if roles[name] in (Role.LABEL, Role.MARKER)}
    options.mark_used("variable")
    held = [leaf(name) for name in (*variables.arrays, *variables.texts, *inner)]
    options.mark_named(lambda pattern: any(is_named(name, [pattern]) for name in held))
    times = next(((name, array) for name, array in stamps.items() if array.shape == (length,)), None)
    if times or (options.time or "").casefold() == "none":
        options.mark_used("time")
    stated = variables.rate(main)
    implied = None if stated or times or options.rate else variables.implied_rate()
    rate, starts, notes = _clock(path, implied[0] if implied else stated, times, options)
    if implied:
        notes.append(f'The rate is taken to be {rate:g} Hz, from "{implied[1]}"; data.rate sets another.')
    events: list[Event] = []
    if trials:
        starts, events = end_to_end([length] * trials, rate, ["trial"] * trials)

    channels, left_out, aliases = [], [], dict[str, str]()
    for name in (name for name, role in roles.items() if role is Role.SIGNAL):
        array, own_rate = variables.arrays[name], variables.rate(name, own=True)
        if own_rate and own_rate != rate and array.ndim < 3 and not trials:
            rows = np.atleast_2d(array if len(array) < array.shape[-1] else array.T)
            channels += _channels(path, variables, name, main, rows, own_rate, ((0, 0.0),))
        elif (aligned := _aligned(array, axes, trials, length)) is not None:
            own = _channels(path, variables, name, main, aligned, rate, starts)
            if name == main and not names and (titles := variables.only_names((len(own),))):
                aliases = _describe(own, titles)
            channels += own
        elif trials and array.shape == (trials,) and are_classes(array):
            labels[name] = array
        else:
            left_out.append(name)
    channels = [channel for channel in channels if channel.name not in inner]

    columns = {}
    for name, array in labels.items():
        if trials and array.ndim < 3 and trials in array.shape:
            rows = np.repeat(np.atleast_2d(array.T if len(array) == trials else array), length, axis=1)
        elif (aligned := _aligned(array, axes, trials, length, _LABEL_SLACK)) is not None:
            rows = aligned
        else:
            left_out.append(name)
            continue
        check_channels(path, len(rows))
        if (hot := from_one_hot(rows, [str(number + trials_last) for number in range(len(rows))])) is not None:
            columns[leaf(name)] = Column.of(hot, rate, starts)
        for title, row in zip(_numbered(leaf(name), len(rows)), rows, strict=True):
            columns[name if title in columns else title] = Column.of(row, rate, starts)
            if roles.get(name) is Role.MARKER and not trials and _are_codes(row):
                channels.append(Channel(title, row, rate, "", TRIGGER, starts))
    if left_out and not trials:
        every = variables.arrays | labels
        whole = Stream(np.empty((0, length), np.float32), rate, [], starts=starts)
        events, used = positioned({name: every[name] for name in left_out}, whole, one_based=trials_last)
        left_out = [name for name in left_out if name not in used]
        notes += [f"Events are read from {listed(used)}, as sample numbers from {int(trials_last)}."] * bool(used)
    if left_out:
        notes.append(f"These arrays are not as long as the samples, so they were left out: {listed(left_out)}.")
        notes[-1] += " data.read.variable reads other samples." * any(
            np.ndim(variables.values[n]) > 1 for n in left_out
        )
    if trials and columns:
        first = columns[max(columns, key=lambda name: bool(re.search(r"(?i)^y(_?[a-z]+)?$|label|class", name)))]
        events = [replace(event, label=first.values[first.codes[i * length]]) for i, event in enumerate(events)]

    recording = assemble(path, options, channels, events, notes, default_kind="emg")
    recording.columns |= columns
    recording.aliases = aliases
    return recording


def _from_four_axes(path: Path, variables: Variables, main: str, options: ReadOptions, trials_last: bool) -> Recording:
    """Trials by class and block. Time is the longest axis, and the channels are on the one before it, or else after."""
    samples = variables.arrays[main]
    time = int(np.argmax(samples.shape))
    channel = time - 1 if time else 1
    first, second = (axis for axis in range(4) if axis not in (time, channel))
    trials = samples.transpose(second, first, channel, time)
    blocks, classes = np.indices(trials.shape[:2]).reshape(2, -1) + trials_last
    others = {name: value for name, value in variables.values.items() if name not in variables.arrays}
    flat = {main: trials.reshape(-1, *trials.shape[2:]), "class": classes, "block": blocks}
    recording = from_variables(path, others | flat, options)
    roles = {first: "class", second: "block", channel: "channel", time: "time"}
    note = f'The axes of "{main}", {samples.shape}, are taken to be {listed(roles[axis] for axis in range(4))}.'
    recording.notes += [note, f"These arrays are left out: {listed(set(variables.arrays) - {main})}."][
        : len(variables.arrays)
    ]
    return recording


def _is_of_other_part(name: str, main: str, roles: dict[str, Role]) -> bool:
    """Whether this is y_test, beside an x_test that isn't the array being read."""
    part = _PART.fullmatch(leaf(name))
    owners = [other for other in roles if part and leaf(other).casefold() == f"x{part[1]}".casefold()]
    return bool(owners) and main not in owners


def _describe(channels: list[Channel], titles: list[str]) -> dict[str, str]:
    """Give numbered channels these names, and the units that they end in. Returns the new name for each number."""
    aliases, found = {}, [re.fullmatch(r"(.+?)\s*\[\s*([^\[\]]+?)\s*\]", title) for title in titles]
    has_volts = any(microvolts_in(each[2]) for each in found if each)
    for number, (channel, title, each) in enumerate(zip(channels, titles, found, strict=True), 1):
        aliases[channel.name or f"ch{number}"] = each[1] if each else title
        channel.name, channel.unit = (each[1], each[2]) if each else (title, channel.unit)
        if has_volts and each and not microvolts_in(channel.unit):
            channel.kind = "other"
    return aliases


def _role(name: str, array: np.ndarray, options: ReadOptions) -> Role:
    own = leaf(name)
    if options.time and is_named(own, [options.time]):
        return Role.TIME
    named = role_by_name(Heading(own))
    if is_named(own, options.labels):
        return Role.MARKER if named is Role.MARKER else Role.LABEL
    if options.variable in (name, own) or is_named(own, options.signals):
        return Role.SIGNAL
    if named is Role.TIME and array.ndim == 1:
        return Role.UNUSED if options.time else Role.TIME
    if named in (Role.LABEL, Role.MARKER) or own in ("y", "Y") or _PART.fullmatch(own) or array.dtype == bool:
        # Fractions under such a name are a regression's target, or the samples themselves ("trials").
        if array.ndim < 3 and np.all(np.isnan(array) | (array % 1 == 0)):
            return named if named is Role.MARKER else Role.LABEL
    elif named is Role.COUNTER and array.ndim == 1 and np.mean(np.diff(array) == 1) > 0.9:
        return Role.UNUSED
    return Role.SIGNAL


def _are_codes(row: np.ndarray) -> bool:
    return row.dtype.kind in "biuf" and int(np.count_nonzero(np.diff(row))) <= len(row) // 2


def _main(path: Path, variables: Variables, roles: dict[str, Role], options: ReadOptions) -> str:
    """The variable that is asked for; or else the largest named for EEG or EMG; or else the largest."""
    arrays = variables.arrays
    found = [name for name, role in roles.items() if role is Role.SIGNAL]
    if wanted := options.variable:
        exact = [name for name in arrays if name == wanted.strip("/") or name == wanted.replace(".", "/")]
        found = exact or [name for name in arrays if leaf(name) == wanted]
        if not found:
            raise unknown(path, "array", wanted, arrays, "It is set in data.read.variable.")
    require(found, f"{path} holds no array of samples. It has: {listed(variables.values)}. See data.read.variable.")
    largest = max(arrays[name].size for name in found)
    named = [name for name in found if _BIOSIGNAL.search(leaf(name)) and 100 * arrays[name].size > largest]
    main = max(named or found, key=lambda name: arrays[name].size)
    rivals = _namesakes(main, dict.fromkeys(found, Role.SIGNAL))
    if not named:
        rivals += [
            name
            for name in found
            if name != main and arrays[name].shape == arrays[main].shape and arrays[name].ndim > 1
        ]
    require(
        not rivals,
        f"{path} holds several arrays that could be the samples: {listed(dict.fromkeys([main, *rivals]))}. "
        "Name one in data.read.variable.",
    )
    require(
        arrays[main].ndim <= 4,
        f'{path}: "{main}" has the shape {arrays[main].shape}. Save it as (channel, time) or (trial, channel, time).',
    )
    roles[main] = Role.SIGNAL
    return main


def _namesakes(main: str, roles: dict[str, Role]) -> list[str]:
    return [name for name, role in roles.items() if name != main and role is Role.SIGNAL and leaf(name) == leaf(main)]


def _axes(
    shape: tuple[int, ...], names: list[str], labels: list[np.ndarray], stamps: list[np.ndarray], trials_last: bool
) -> list[int]:
    """The order that gives (trial, channel, time). Where no other variable tells, time is longer than channel."""
    axes, trial = list(range(len(shape))), []
    if len(shape) == 3:
        habit = axes[::-1] if trials_last else axes
        labelled = (axis for axis in habit if any(array.shape == (shape[axis],) for array in labels))
        trial = [next((axis for axis in labelled if axis in (0, 2)), habit[0])]
        axes.remove(trial[0])
    timed = {len(array) for array in stamps}
    return trial + sorted(axes, key=lambda axis: (shape[axis] != len(names), shape[axis] in timed, shape[axis]))


def _aligned(array: np.ndarray, axes: list[int], trials: int, length: int, slack: int = 0) -> np.ndarray | None:
    """(channel, time), with trials end to end; None for an array of another length."""
    if trials:
        fits = array.ndim == 3 and (array.shape[axes[0]], array.shape[axes[2]]) == (trials, length)
        return np.concatenate(array.transpose(axes), axis=1) if fits else None
    if array.ndim > 2:
        return None
    ways = [array.transpose(axes)] if array.ndim == len(axes) else []
    ways = [np.atleast_2d(way) for way in (*ways, array, array.T)]
    return next((way for way in ways if 0 <= length - way.shape[1] <= slack), None)


def _clock(
    path: Path, stated: float | None, times: tuple[str, np.ndarray] | None, options: ReadOptions
) -> tuple[float, Starts, list[str]]:
    rate = stated or options.rate
    if times and np.isfinite(stamps := times[1].astype(np.float64)).all() and (step := rough_interval(stamps)) > 0:
        options.mark_used("time_unit")
        unit = SECONDS_IN.get(options.time_unit or "") or seconds_per_unit(Heading(leaf(times[0])))
        unit = unit or epoch_unit(stamps[0])
        if not unit and rate:  # seconds, milliseconds, microseconds or samples, whichever comes nearest
            unit = min((1, 1e-3, 1e-6, 1 / rate), key=lambda unit: abs(np.log(unit * step * (rate or 1))))
        require(
            unit or step < 0.1,
            f'{path}: "{times[0]}" names no unit and steps by {step:.4g}. Set data.read.time_unit or data.rate.',
        )
        if clock := fit_clock(stamps * (unit or 1), rate, 0.01 if stated else 0.0):
            return clock.rate, clock.starts, [*clock.notes, *_overruled(clock.rate, options)]
    if rate is None:
        raise NoRateError(f"{path} doesn't state its sampling rate. Set data.rate, in hertz (rate= in Python).")
    return float(rate), ((0, 0.0),), _overruled(rate, options)


def _overruled(rate: float, options: ReadOptions) -> list[str]:
    if options.rate is None or abs(rate / options.rate - 1) < 1e-3:
        return []
    return [f"The file's own rate of {rate:g} Hz is used, not the {options.rate:g} Hz of data.rate."]


def _channels(
    path: Path, variables: Variables, name: str, main: str, rows: np.ndarray, rate: float, starts: Starts
) -> list[Channel]:
    """An array beside the samples may be a target, so it is no EEG or EMG unless its name says so."""
    check_channels(path, len(rows))
    own, said = leaf(name), _BIOSIGNAL.search(leaf(name))
    numbered = re.fullmatch(r"(?i)(ch|chan|channel)_?\d+", own) and rows.shape[0] == 1
    kind = said[0].lower() if said else None if name == main or numbered else "other"
    titles = variables.channel_names(name, (len(rows),), own=name != main)
    unit = variables.unit(name, own=kind == "other")
    titles = titles or (_numbered(own, len(rows)) if own else [""] * len(rows))
    return [Channel(title, row, rate, unit, kind, starts) for title, row in zip(titles, rows, strict=True)]


def _numbered(name: str, count: int) -> list[str]:
    separator = "_" if name[-1:].isdigit() else ""
    return [name] if count == 1 else [f"{name}{separator}{number}" for number in range(1, count + 1)]
