"""The words by which people name their folders, files, columns and events."""

import re
from collections.abc import Iterable

from bcidl.readers.tables.headings import words_of

_FIELDS = {
    "subject": "s p sub subj subject participant patient user person volunteer vp proband",
    "session": "ses sess session visit",
    "day": "d day",
    "run": "r t run take trial rep repetition block",  # split.by gives "trial" and "block" another meaning
    "class": "g class classe clase klasse label gesture movement motion grasp word",
    "task": "task",
    "condition": "cond condition",
}
CLASS_FIELDS = ("class", "task", "condition")  # the fields whose names suggest a target
_FIELD_AFTER = {word: name for name, words in _FIELDS.items() for word in words.split()}
_EMPTY = re.compile(r".{,2}|s?emg|eeg|data|raw|rec|record|recording|file|signal|sample|export|log|test|window")
_SESSION = re.compile(
    r"train(ing)?|test(ing)?|val(id(ation)?)?|eval(uation)?|calib(ration)?|pre|post|before|after|o(n|ff)line"
)
_CLASS = re.compile(
    r"rest(ing)?|idle|neutral|relax(ed)?|left|right|up|down|open(ed)?|closed?|fist|pinch|point|grasp|grip|wave"
    r"|flex(ion)?|extend|extension|pronation|supination|hands?|feet|foot|tongue|blink|focus(ed)?|walk(ing)?"
    r"|sit(ting)?|stand(ing)?|yes|no|happy|sad|rock|paper|scissors|healthy|controls?|patients?"
)
_CLASS_COLUMN = re.compile(r"(re)?(labels?|stimul(us|i))|class(es|e)?|targets?|gestures?|y|category|condition")
_REPETITION = re.compile(r"(re)?rep(etition)?s?|trials?|counter|take|run|block|epoch")
_BOOKKEEPING = re.compile(
    r"subj(ect)?|participant|patient|user|session|day|sex|gender|age|comments?|notes?|status|index|sample|time"
)
_NO_CUE = re.compile(
    r"bad|edge|boundary|start(s|ed)?|stop(ped)?|begin|end(ed)?|segment|comment|response|sync|fixation|impedance"
)
_MOTION = re.compile(r"angle|moment|torque|force|glove|gonio|position|velocity", re.IGNORECASE)
_MOTION_UNIT = re.compile(r"deg(s|rees?)?(/.*)?|°|rad.*|n|n.?m|.*mvc.*", re.IGNORECASE)
_SENSOR = re.compile(r"imu|acc(el\w*)?|gyr\w*|mag|orientation|euler|quat\w*|forces?|glove|ecg|eog|ppg|eda|kin\w*|mocap")
_JOINT = re.compile(r"hip|knee|ankle|wrist|elbow|shoulder")
_ODDBALL = re.compile(r"(non)?targets?|standard|deviant|odd(ball)?|rare|frequent|novel|errors?|(in)?correct")
_GROUP = re.compile(r"group|diagnosis|condition|class|label|disease|type|status")
_LETTERS = {"r": "run", "t": "run", "c": "class", "m": "class", "g": "class", "d": "day"}


def _has(pattern: re.Pattern[str], text: str) -> bool:
    return any(pattern.fullmatch(word) for word in words_of(text))


def field_after(word: str) -> str | None:
    """The field that follows this word in a path, as "subject" follows "sub"."""
    return _FIELD_AFTER.get(word.casefold())


def field_by_letter(letter: str) -> str | None:
    """What a number after this letter most often counts, as in R_2_C_5."""
    return _LETTERS.get(letter.casefold())


def is_electrode_word(text: str) -> bool:
    return _has(re.compile("(hd)?s?emg|eeg|exg"), text)


def is_emg_word(text: str) -> bool:
    return "emg" in text.casefold()


def is_sensor_word(text: str) -> bool:
    return _has(_SENSOR, text)


def is_joint(channel: str) -> bool:
    return _has(_JOINT, channel)


def is_group_column(name: str) -> bool:
    return _has(_GROUP, name)


def are_oddballs(labels: Iterable[str]) -> bool:
    return all(_has(_ODDBALL, label) for label in labels)


def is_telling(word: str) -> bool:
    """Whether this word, before a number, can be the number's name."""
    return word.isidentifier() and not _EMPTY.fullmatch(word.casefold())


def are_sessions(values: Iterable[str]) -> bool:
    return all(_has(_SESSION, value) for value in set(values))


def are_classes(values: Iterable[str]) -> bool:
    distinct = set(values)
    numbered = any(re.search(r"\d\d", value) for value in distinct)
    return not numbered and 4 * sum(_has(_CLASS, value) for value in distinct) >= len(distinct) > 1


def is_class_column(name: str) -> bool:
    return _has(_CLASS_COLUMN, name)


def is_repetition_column(name: str) -> bool:
    return _has(_REPETITION, name) and not _has(re.compile("type|label|class"), name)


def is_bookkeeping_column(name: str) -> bool:
    return _has(_BOOKKEEPING, name)


def is_cue(label: str) -> bool:
    """False for an event that marks the course of the recording, and no class."""
    return not label.endswith("?") and (not _has(_NO_CUE, label) or _has(_CLASS, label))


def is_motion(channel: str, unit: str) -> bool:
    return bool(_MOTION.search(channel) or _MOTION_UNIT.fullmatch(unit))
