"""What a folder holds, in a few lines."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from bcidl.datasets.spec import natural
from bcidl.errors import listed
from bcidl.proposal.measures import Channel
from bcidl.proposal.outlines import Outline
from bcidl.proposal.paths import Naming

_MOST_LINES = 12


def summarise(naming: Naming, outlines: Mapping[str, Outline]) -> list[str]:
    count, timed = len(naming.files), [outline.duration for outline in outlines.values() if outline.timed]
    head = f"{count} recording{'s' * (count != 1)}"
    head += f", of which {len(outlines)} were read" * (len(outlines) < count)
    spans = (
        dict.fromkeys(f"{seconds:.4g}" for seconds in (min(timed), max(timed)))
        if len(timed) == len(outlines) > 0
        else ()
    )
    lines = [head + (f", lasting {' to '.join(spans)} s." if spans else ".")]
    fields = [f"{name} ({len(set(values))}): {_in_order(values, 8)}" for name, values in naming.values().items()]
    columns: dict[str, set[str]] = defaultdict(set)
    for outline in outlines.values():
        for name, runs in outline.columns.items():
            columns[name] |= {run.label for run in runs}
    events = Counter(event.label for outline in outlines.values() for event in outline.events)
    copies = defaultdict(list)
    for file, outline in outlines.items():
        copies[outline.checksum].append(file)
    duplicates = [f"{listed(files, 4)} hold the same samples." for files in copies.values() if len(files) > 1]
    remarks = [(file, text) for file, outline in outlines.items() for text in outline.remarks]
    sections = {
        "Fields": fields,
        "Streams": _streams(outlines),
        "Label columns": [f"{name}: {_in_order(values, 12)}" for name, values in columns.items()],
        "Events": [listed(f"{label} × {n}" for label, n in events.most_common())] if events else [],
        "Problems and notes": duplicates + by_file(remarks),
    }
    for title, texts in sections.items():
        lines += section(title, texts)
    return lines


def section(title: str, texts: list[str]) -> list[str]:
    more = [f"and {len(texts) - _MOST_LINES} more"] * (len(texts) > _MOST_LINES)
    return [f"{title}:", *(f"  {text}" for text in texts[:_MOST_LINES] + more)] if texts else []


def by_file(remarks: Iterable[tuple[str, str]]) -> list[str]:
    """Each remark once, with the files that it is about. The commonest come first."""
    files = defaultdict(list)
    for file, text in remarks:
        files[text].append(file)
    ordered = sorted(files.items(), key=lambda item: -len(item[1]))
    return [f"{_in_order(names, 2)}: {text}" for text, names in ordered]


def _in_order(texts: Iterable[str], most: int) -> str:
    ordered = sorted(set(texts), key=natural)
    return listed(ordered, most)


def _streams(outlines: Mapping[str, Outline]) -> list[str]:
    rates = defaultdict(list)
    names: dict[tuple, list[str]] = {}
    for outline in outlines.values():
        streams: dict[str, dict[str, Channel]] = defaultdict(dict)
        for key, channel in outline.channels.items():
            streams[channel.stream][key] = channel
        for stream, channels in streams.items():
            first = next(iter(channels.values()))
            kind = stream, first.unit, frozenset(channels)
            rates[kind].append(first.rate if outline.timed else None)
            names.setdefault(kind, [channel.name for channel in channels.values()])
    lines = []
    for (stream, unit, keys), each in sorted(rates.items(), key=lambda item: -len(item[1])):
        known = sorted(filter(None, each))
        span = " to ".join(dict.fromkeys(f"{rate:.5g}" for rate in known[:1] + known[-1:]))
        where = f", in {len(each)} of the files" * (len(each) < len(outlines))
        lines.append(
            f"{stream}: {len(keys)} channel{'s' * (len(keys) != 1)}, {f'{span} Hz' if span else 'no stated rate'}, "
            f"{unit or 'no stated unit'}{where}: {listed(names[stream, unit, keys], 10)}"
        )
    return lines
