"""What a column's name says: its role, its unit and its rate."""

import re
from dataclasses import dataclass
from enum import Enum, auto

from bcidl.readers.channels import is_other_unit
from bcidl.recording import microvolts_in


class Role(Enum):
    SIGNAL = auto()
    TIME = auto()
    COUNTER = auto()
    LABEL = auto()
    MARKER = auto()  # a label whose changes are events
    UNUSED = auto()


@dataclass
class Heading:
    name: str = ""  # empty where the file has none
    unit: str = ""
    role: Role | None = None  # None until it is settled
    rate: float | None = None  # a column that has its own rate fills the first rows only
    kind: str | None = None
    typed: str = ""  # the name with its unit, as in the file
    dates: bool = False
    inferred: bool = False  # the role comes from the first rows' values alone

    @property
    def is_text(self) -> bool:
        return self.role in (Role.LABEL, Role.MARKER)


_SECONDS = {
    1.0: "s sec secs second seconds sek sekunden seg segundos secondes",
    1e-3: "ms msec msecs millis millisecond milliseconds millisec",
    1e-6: "us μs usec micros microsecond microseconds",
    1e-9: "ns nanos nanosecond nanoseconds",
    60.0: "min mins minute minutes",
}
# Invisible characters go, and an East Asian keyboard's brackets become ASCII's.
_PLAIN = str.maketrans("（）［］【】", "()[][]", "\ufeff\u200b")
SECONDS_IN = {unit: seconds for seconds, units in _SECONDS.items() for unit in units.split()}


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_PLAIN_UNITS = _words("% a.u. a.u au adc adu count counts lsb raw bit bits hz %mvc samples unitless")
_TIME = _words(
    "time times timestamp timestamps datetime elapsed clock utc zeit zeitstempel tiempo tempo temps tijd tid czas "
    "время 时间 時間"
)
_TIME_ALONE = _words("t ts date")
_NOT_TIME = _words("reaction response rt delta diff since onset duration")
_COUNTER = _words(
    "index idx sample samples counter count frame subframe seq nseq sequence packet package row line tick ticks"
)
_COUNTER_ALONE = _words("n i no nr num number id item")
_MARKER = _words("marker markers mark trigger triggers trig event events stim sti annotation annotations ttl")
_LABEL = _words(
    "label labels relabel class classes target targets gesture gestures stimulus restimulus stimuli repetition "
    "rerepetition trial trials condition category"
)
_LABEL_ALONE = _words(
    "rep reps subject subj participant patient user session run block take day task activity movement motion action "
    "pose posture grasp exercise state status phase stage word cue epoch comment comments note notes group sex "
    "gender age klasse clase classe etiqueta geste gesto truth outcome emotion valence arousal"
)
_FILLER = _words("id no nr num number name code type value channel index idx true ground sub of data current")


def parse_heading(typed: str) -> Heading:
    """ "EMG 1 (mV)", "angle [deg]", "force_N", "t/ms" and "ACC X (148.148 Hz)" each give more than a name."""
    typed = " ".join(typed.translate(_PLAIN).split())
    if len(typed) > 2 and typed[0] == typed[-1] == "'":
        typed = typed[1:-1]
    heading = Heading("" if re.fullmatch(r"Unnamed: \d+(\.\d+)?", typed) else typed, typed=typed)
    if bracket := re.fullmatch(r"(.+?)[ _]?[(\[] ?([^()\[\]]+?) ?[)\]]", typed):
        if rate := rate_in(bracket[2]):
            heading.rate = rate
        elif is_unit(bracket[2]) and bracket[2] != "raw":
            heading.name, heading.unit = bracket[1], bracket[2]
    elif suffix := re.fullmatch(r"(.+?)(?: in |[_ /,]+)([munµμ][Vv]|deg|rad|Nm)", typed):
        heading.name, heading.unit = suffix[1], suffix[2]
    return heading


def rate_in(cell: str) -> float | None:
    match = re.fullmatch(r"(\d+(?:[.,]\d+)?) ?(k?)hz", cell.casefold())
    return float(match[1].replace(",", ".")) * (1000 if match[2] else 1) if match else None


def is_unit(cell: str) -> bool:
    unit = cell.strip("()[] ").casefold()
    return bool(microvolts_in(unit)) or is_other_unit(unit) or unit in SECONDS_IN or unit in _PLAIN_UNITS


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID)", " ", name).casefold())


def seconds_per_unit(heading: Heading) -> float | None:
    """Of a time column: from "time (ms)", "time_ms", "TimeMs" or a row of units."""
    units = [heading.unit.casefold(), *reversed(words_of(heading.name))]
    return next((SECONDS_IN[unit] for unit in units if unit in SECONDS_IN), None)


def role_by_name(heading: Heading) -> Role | None:
    """None where the name could be a signal's."""
    words = words_of(heading.name)
    said = set(words)
    numbered = any(letter.isdigit() for letter in heading.name)
    if heading.unit.casefold() in SECONDS_IN or said & _TIME:
        if microvolts_in(heading.unit):
            return None
        return Role.LABEL if said & (_NOT_TIME | _MARKER) else Role.TIME
    if not numbered and said and said <= _TIME_ALONE | set(SECONDS_IN) and not is_other_unit(heading.unit):
        return Role.TIME if said != {"min"} and not microvolts_in(heading.unit) else None
    if heading.name == "#":
        return Role.COUNTER
    if said & {"emg", "eeg", "semg"} and not said & {"label", "class", "marker"}:
        return None
    if said & _MARKER and not said & {"x", "y", "z"}:
        return Role.MARKER
    if said & _LABEL and "ch" not in said:
        return Role.LABEL
    if microvolts_in(heading.unit):
        return None
    if said & _LABEL_ALONE and said <= _LABEL_ALONE | _FILLER and not numbered:
        return Role.LABEL
    if not numbered and said <= _COUNTER | _COUNTER_ALONE | _FILLER and said & (_COUNTER | _COUNTER_ALONE):
        return Role.COUNTER
    return None
