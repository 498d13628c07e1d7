"""A study without labels: it pretrains a network on all its windows, for a later study to adapt."""

from dataclasses import replace

import numpy as np

from bcidl.config.composing import Config
from bcidl.config.settings import data_spec
from bcidl.datasets.corpus import Corpus
from bcidl.datasets.labelling import Labelled
from bcidl.datasets.spec import Target
from bcidl.errors import listed, require
from bcidl.layout import TaskName
from bcidl.parts import Part
from bcidl.windows.cutting import Grid, cut
from bcidl.windows.table import Windows


def task_of(config: Config) -> tuple[Config, TaskName]:
    """The study's task, and the study without its target if that is pretraining.

    It is pretraining if `fit.module` needs no labels, or if there is such a module and no target.
    """
    target, module = data_spec(config["data"]).target, (config["fit"] or {}).get("module")
    if not isinstance(module, dict) or "_target_" not in module:
        return config, target.task if target else "classification"
    if target and getattr(Part.from_json(module).locate(), "needs_labels", True):
        return config, target.task
    given = {key: config[key] for key in ("variants", "control", "metrics")}
    given |= {
        "search.space": (config["search"] or {}).get("space"),
        "export.models=false": not config["export"]["models"],
    }
    given |= {f"protocols.{key}": value for key, value in (config["protocols"] or {}).items() if key != "importance"}
    asked = [key for key, value in given.items() if value]
    require(not asked, f"A study without labels only pretrains, and scores nothing. Remove {listed(asked)}.")
    return config | {"data": config["data"] | {"target": None, "classes": None}}, "pretraining"


def windows_of(corpus: Corpus, grid: Grid) -> Windows:
    """Every window, with one target that is 0 throughout."""

    def with_zeros(recording: Labelled) -> Labelled:
        stream = max(recording.streams.values(), key=len)
        zeros = np.broadcast_to(np.float32(0), (1, len(stream)))
        return replace(recording, values=replace(stream, data=zeros, channels=["no labels"]))

    return cut(replace(corpus, recordings=list(map(with_zeros, corpus.recordings))), Target(values=["no labels"]), grid)
