"""The keys of results.json, and of the job.json that each fold leaves. docs/evaluation.md says what they mean.

As they are read back, NaN has become None.
"""

from collections.abc import Sequence
from typing import Any, TypedDict

from bcidl.layout import TaskName
from bcidl.tasks import Scores
from bcidl.training.method import Selected

Summary = dict[str, dict[str, float]]  # by metric: mean, low, high and standard_error


class JobRecord(Selected, total=False):
    format: int
    rows: str  # a digest of the windows that it trained and tested on
    metrics: Scores
    importance: dict[str, Any]
    last_epoch: dict[str, Any]
    parameters: int | None
    gpu: str | None
    device_warnings: list[str]
    seconds: float
    placement: list[str]  # how its electrodes were found to have moved
    not_saved: str  # why it has no checkpoint


class FoldRecord(JobRecord, total=False):
    name: str
    group: str
    held_out: list[str]
    train_windows: int
    test_windows: int
    purged_windows: int


class Marks(TypedDict, total=False):
    """What qualifies every output of a run."""

    simulated: bool
    leaky: bool
    causal: bool


class Results(Marks, total=False):
    format: int
    name: str
    task: TaskName
    confound: dict[str, Any] | None
    # The score
    outputs: Sequence[str]
    main_metric: str
    own_metrics: list[str]
    metrics: Summary
    baselines: dict[str, Any]  # a Summary for chance, direct and scratch; None where there is none
    interval: dict[str, Any]
    units: dict[str, Any]
    # Its parts
    folds: list[FoldRecord]
    subjects: dict[str, Scores]
    classes: dict[str, Scores]
    confusion: list[list[int]]
    targets: dict[str, Summary]
    delay: dict[str, float] | None
    by: dict[str, Any]
    # Further questions
    protocols: dict[str, Any]
    variants: dict[str, Any]
    transfer_tests: list[dict[str, Any]]
    importance: dict[str, Any]
    control: dict[str, float]
    # Files, by the value of split.within
    models: dict[str, str]
    checkpoints: dict[str, str]
    exports: dict[str, Any]
    # How it was made
    data: dict[str, Any]
    window: dict[str, Any]
    split: dict[str, Any]
    decoders: list[dict[str, Any]]
    defaults: list[str]
    warnings: list[str]
    advice: str
    command: str
    provenance: dict[str, Any]
