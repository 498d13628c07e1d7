"""What a decoder records of where it came from. Its checkpoint and its exported file hold this as JSON."""

from typing import Any, NotRequired, TypedDict


class Labels(TypedDict, total=False):
    """How its targets were made from its recordings' labels."""

    lead: float  # as in `window`
    target: str
    active: float  # if only each file's most active share was used
    classes: dict[str, str | None]  # the labels that were renamed, merged or (as None) dropped


class TrainedOn(TypedDict):
    """One recording that it learned from."""

    file: str
    subject: str | None
    fingerprint: str  # of all the recording's samples
    spans: list[list[float]]  # what was used, in seconds
    marks: NotRequired[str]  # hashes of short stretches within those, in base 64


class ChannelRanges(TypedDict):
    """For each raw channel of a stream, over stretches of about 0.2 s."""

    low: list[float]  # its smallest peak-to-peak size, of those above zero
    high: list[float]  # its largest
    still: list[list[float] | None]  # the lowest and the highest level at which it may lie flat
    levels: NotRequired[list[list[float]]]  # of an envelope, whose level is its amplitude: the lowest and the highest


class Ranges(TypedDict):
    """What it saw in training."""

    streams: dict[str, ChannelRanges]
    targets: NotRequired[dict[str, list[float]]]  # "low" and "high", in a regression


class About(TypedDict, total=False):
    """What a decoder records of where it came from. Any key may be absent.

    Attributes:
        refit: Whether it was fitted on all the data, and so isn't the very decoder that was scored.
        simulated: Whether its recordings were simulated.
        leaky: Whether its run's scores are marked as leaky.
        read: The options that its recordings were read with.
        labels: How its targets were made from the recordings' labels.
        tmin: Seconds from a cue to the moment from which `window.trial` counted. None if that isn't known.
        trained_on: Each recording that it learned from, with the spans that were used, in seconds.
        ranges: The sizes of the raw channels in training, and of a regression's targets, each in its own unit.
        new_head: During transfer, whether its last layer has yet to learn.
        changed: Once it is loaded, a sentence on any outside code that no longer computes what it did in training.
    """

    refit: bool
    simulated: bool
    leaky: bool
    read: dict[str, Any]
    labels: Labels
    tmin: float | None
    trained_on: list[TrainedOn]
    ranges: Ranges
    new_head: bool
    changed: str
