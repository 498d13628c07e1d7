"""What devices and their programs say in the lines above a table. Each function fills in the layout of its own."""

import json
import re

from bcidl.errors import UserError
from bcidl.readers.channels import is_eeg_name
from bcidl.readers.limits import check_channels
from bcidl.readers.tables.cells import is_number, split, to_number
from bcidl.readers.tables.headings import Heading, Role, role_by_name
from bcidl.readers.tables.layout import VICON_SECTIONS, Layout
from bcidl.recording import microvolts_in

_RATE = re.compile(
    r"(?<![a-z])(?:sampl(?:e|ing)[ _-]?(?:rate|freq(?:uency)?)|s?rate|s?freq(?:uency)?|fs|abtastrate)"
    r"\s*(?:[(\[](?P<unit>k?hz)[)\]])?[\s\"]*(?:[:=,;\t]|is|of|)[\s\",;]*"
    r"(?P<value>\d+(?:\.\d+|,\d+(?=\s*k?hz|[\s\";]*$))?(?:e[-+]?\d+)?)\s*(?P<after>k?hz)?"
)
# BrainFlow's rows by their number of columns: (electrodes, rate). Cyton, Cyton with Daisy, Ganglion.
_BRAINFLOW_BOARDS = {24: (8, 250.0), 32: (16, 125.0), 15: (4, 200.0)}


def recognise(layout: Layout) -> None:
    for export in (_opensim, _opensignals, _openbci, _emotiv, _delsys, _noraxon, _vicon, _biometrics, _brainflow):
        if export(layout):
            return
    layout.rate = _rate_in_titles(layout)


def _rate_in_titles(layout: Layout) -> float | None:
    for line in layout.above:
        for match in _RATE.finditer(line.casefold()) if line != layout.header else ():
            start = re.sub(r"[\W_]+$", "", line[: match.start()])
            # "Heart rate" and "notch frequency" are other things.
            if match[0].startswith(("sampl", "fs", "sfreq", "srate")) or not re.search(r"[A-Za-z]$", start):
                kilo = "k" in (match["unit"] or "") + (match["after"] or "")
                return to_number(match["value"], ".") * (1000 if kilo else 1) or None
    return None


def _rename(layout: Layout, headings: list[Heading]) -> None:
    """Take the columns' names from the titles; what passed for a header was one of those."""
    check_channels(layout.path, len(headings))
    filled = max(i + 1 for row in layout.sample for i, cell in enumerate(row) if cell)
    layout.headings = headings + [Heading() for _ in range(filled - len(headings))]
    layout.header, layout.misfit = None, ""


def _opensim(layout: Layout) -> bool:
    """.sto and .mot: settings down to "endheader"."""
    ends = [i for i, line in enumerate(layout.above) if line.strip(" \t,;").lower() == "endheader"]
    if not ends:
        return False
    titles = "\n".join(layout.above[: ends[0]]).casefold()
    if rows := re.search(r"^(?:nrows\s*=|datarows)\s*(\d+)", titles, re.MULTILINE):
        layout.promised_rows = int(rows[1])
    muscles = re.search(r"emg|excitation|activation|envelope", f"{titles} {layout.path.stem.casefold()}")
    names = " ".join(heading.name for heading in layout.headings).casefold()
    mechanics = re.search(r"coordinates|indegrees=yes|dynamics|force|moment|angle|pelvis|flexion", f"{titles} {names}")
    for heading in layout.headings:
        if heading.name.casefold() == "time":
            heading.role, heading.unit = Role.TIME, "s"
        elif mechanics and not muscles and "emg" not in heading.name.casefold():
            heading.kind = "other"
    return True


def _opensignals(layout: Layout) -> bool:
    """A line of JSON describes each device; their columns stand side by side."""
    if not layout.above or "opensignals" not in layout.above[0].casefold():
        return False
    line = next((line for line in layout.above if "{" in line), None)
    if line is None:
        return False
    try:
        devices = sorted(json.loads(line[line.index("{") : line.rindex("}") + 1]).values(), key=_position)
        headings = [heading for device in devices for heading in _opensignals_columns(device)]
        layout.rate, layout.rate_is_exact = float(devices[0]["sampling rate"]), True
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise UserError(f"{layout.path} has a damaged OpenSignals header. Export it again.") from None
    if any(heading.kind in ("eeg", "emg") for heading in headings):
        for heading in headings:
            heading.kind = heading.kind or "other"
    _rename(layout, headings)
    return True


def _position(device: dict) -> int:
    return int(device.get("position", 0))


def _opensignals_columns(device: dict) -> list[Heading]:
    names, sensors = device["column"], [sensor.casefold() for sensor in device["sensor"]]
    digital = len(names) - len(sensors)
    headings = [Heading(name, role=Role.COUNTER if name == "nSeq" else Role.LABEL) for name in names[:digital]]
    for name, sensor in zip(names[digital:], sensors, strict=True):
        kind = sensor[:3] if sensor.startswith(("emg", "eeg")) else None if sensor.startswith("raw") else "other"
        headings.append(Heading(name, role=Role.SIGNAL, kind=kind))
    return headings


def _openbci(layout: Layout) -> bool:
    """The OpenBCI GUI's text files. Before version 5 they name no columns."""
    if not layout.above or not re.match(r"\W*openbci raw", layout.above[0].casefold()):
        return False
    layout.rate, layout.rate_is_exact = _rate_in_titles(layout), True
    if not any("exg" in heading.name.casefold() for heading in layout.headings):
        numbers = sum(map(is_number, layout.sample[0])) - 1
        electrodes = next((count for count in (16, 8, 4) if count <= numbers), numbers)
        headings = [
            Heading(role=Role.COUNTER),
            *(Heading("", "uV", Role.SIGNAL, kind="eeg") for _ in range(electrodes)),
        ]
        _rename(layout, headings)
        for heading in layout.headings[len(headings) :]:
            heading.kind = "other"
        return True
    for before, heading in zip([Heading(), *layout.headings], layout.headings, strict=False):
        if heading.name.casefold().startswith("exg"):
            heading.kind, heading.unit = "eeg", "uV"
        elif (before.name.casefold(), heading.name.casefold()) == ("timestamp", "other"):
            heading.name, heading.role = "Marker", Role.MARKER
        else:
            heading.kind = "other"
    return True


def _emotiv(layout: Layout) -> bool:
    """One line of "key:value" pairs. TestBench names the columns in it, and EmotivPRO below it."""
    if not layout.above or not re.match(r"\W*title:.*sampling( rate)?:", title := layout.above[0]):
        return False
    if rate := re.search(r"sampling(?: rate)?:\s*(?:eeg_)?(\d+)", title):
        layout.rate, layout.rate_is_exact = float(rate[1]), True
    if labels := re.search(r"labels:([^,]+)", title):
        _rename(layout, [Heading(name) for name in labels[1].split()])
    for heading in layout.headings:
        if is_eeg_name(heading.name):
            heading.unit = "uV"
        elif re.fullmatch(r"(?i)time_?stamp_m?s", heading.name):
            heading.role = Role.UNUSED
    return True


def _brainflow(layout: Layout) -> bool:
    """No header: a packet counter, the electrodes, other sensors, Unix time and a marker."""
    width = len(layout.headings)
    if layout.header or width not in _BRAINFLOW_BOARDS or not all(map(is_number, layout.sample[0][:width])):
        return False
    first = [to_number(cell, layout.decimal or ".") for cell in layout.sample[0][:width]]
    if len(first) < width or not (1e9 < first[-2] < 4e9 and first[0].is_integer() and 0 <= first[0] < 256):
        return False
    electrodes, layout.usual_rate = _BRAINFLOW_BOARDS[width]
    layout.headings = [
        Heading(role=Role.COUNTER),
        *(Heading("", "uV", Role.SIGNAL, kind="eeg") for _ in range(electrodes)),
        *(Heading(role=Role.SIGNAL, kind="other") for _ in range(width - electrodes - 3)),
        Heading("", "s", Role.TIME),
        Heading(role=Role.MARKER),
    ]
    return True


def _delsys(layout: Layout) -> bool:
    """EMGworks describes each channel in a line of its own. The API puts rates in the names: "EMG 1 (1925.926)"."""
    pattern = r"Label: (.+?) Sampling frequency: (\S+) Number of points: (\d+) .*?Unit: (.*?) ?Domain Unit"
    described = [match for line in layout.above if (match := re.search(pattern, line))]
    channels = [heading for heading in layout.headings if heading.name and role_by_name(heading) is not Role.TIME]
    if described and len(described) == len(channels):
        for heading, match in zip(channels, described, strict=True):
            heading.rate, heading.unit, heading.role = float(match[2].replace(",", ".")), match[4], Role.SIGNAL
        layout.promised_rows, layout.may_be_excerpt = max(int(match[3]) for match in described), True
        return True
    pattern = r"(?i)(?:emg|ekg|acc|gyro|mag|imp|orientation|analog|skin).*\((\d+(?:[.,]\d+)?)\)"
    rates = [float(match[1].replace(",", ".")) for h in channels if (match := re.fullmatch(pattern, h.name))]
    # Whole numbers alone might be the sensors' own.
    if len(rates) == len(channels) and any(not rate.is_integer() or rate in (2000, 4000) for rate in rates):
        for heading, rate in zip(channels, rates, strict=True):
            heading.rate, heading.role = rate, Role.SIGNAL
        return True
    return False


def _noraxon(layout: Layout) -> bool:
    """A line of keys and a line of their values stand above the header."""
    place = next((i for i, line in enumerate(layout.above) if re.search("(?i)begin[_ ]time", line)), len(layout.above))
    rows = [split(line, layout.delimiter) for line in layout.above[place : place + 2]]
    settings = dict(zip(map(str.casefold, rows[0]), rows[1], strict=False)) if len(rows) == 2 else {}
    if not is_number(settings.get("frequency", "")):
        return False
    layout.rate, layout.rate_is_exact = float(settings["frequency"].replace(",", ".")), True
    if settings.get("count", "").isdecimal():
        layout.promised_rows, layout.may_be_excerpt = int(settings["count"]), True
    for heading in layout.headings:
        if microvolts_in(heading.unit) == 1:
            heading.name = heading.typed  # as myoRESEARCH shows it; "(uV)" stays true, and is ignored in matching
        elif heading.name.casefold() == "time":
            heading.unit = heading.unit or "s"
    return True


def _vicon(layout: Layout) -> bool:
    """Nexus writes sections, each of a title, a rate, the devices' names, a header and units."""
    rows = [split(line, layout.delimiter) for line in layout.above]
    titles = [i for i, row in enumerate(rows[:-2]) if row[0] in VICON_SECTIONS and is_number(rows[i + 1][0])]
    if not titles:
        return False
    title, rate, devices = rows[titles[-1] : titles[-1] + 3]
    layout.rate, layout.rate_is_exact = float(rate[0].replace(",", ".")), True
    layout.next_section = re.compile(rf"\n(?:{'|'.join(VICON_SECTIONS)})[ \t,;]*\n")
    names = [heading.name for heading in layout.headings]
    device = ""
    for i, heading in enumerate(layout.headings):
        device = (devices[i] if i < len(devices) else "") or device
        if heading.name.casefold().replace(" ", "") in ("frame", "subframe"):
            heading.role = Role.UNUSED
            continue
        heading.role = Role.SIGNAL
        if title[0] != "Devices":
            heading.kind = "other"
        elif "emg" in device.casefold() and microvolts_in(heading.unit):
            heading.kind = "emg"
        if device and (title[0] != "Devices" or names.count(heading.name) > 1):
            heading.name = f"{device} {heading.name}"
    return True


def _biometrics(layout: Layout) -> bool:
    """Biometrics DataLOG: "Channel 1: 'RF', 5681 values, engineering units: mV, no filters." and no header."""
    headings, counts = [], []
    for line in layout.above:
        if match := re.search(r"Channel \d+: '(.*)',\s*(\d+) values,\s*engineering units: ([^,]*)", line):
            headings.append(Heading(match[1].strip(), match[3].strip(" ."), Role.SIGNAL))
            counts.append(int(match[2]))
        elif headings and "Digitals combined" in line:
            headings.append(Heading("Digitals", role=Role.LABEL))
        if rate := re.search(r"extrapolated from \d+ to (\d+) samples per second", line):
            layout.rate = float(rate[1])
    if headings:
        _rename(layout, headings)
        layout.promised_rows = max(counts)
    return bool(headings)
