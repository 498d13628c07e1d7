"""Decoding in two steps: one decoder picks a group of classes, and that group's own decoder picks the class."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bcidl.decoder import AnyDecoder, Ensemble
from bcidl.errors import listed, require, unknown
from bcidl.recording import match_labels
from bcidl.training.recipe import AnyRecipe, FitContext, TwoStep, WindowedData

Fit = Callable[[AnyRecipe, WindowedData, np.ndarray, FitContext], AnyDecoder]


def fit_two_step(recipe: TwoStep, data: WindowedData, rows: np.ndarray, context: FitContext, fit: Fit) -> Ensemble:
    """Fit the decoder of groups, and one for each group, on the windows `rows`. `fit` fits each of those decoders."""
    require(data.windows.task.has_trials, "model=two_step needs classes. For regression, try model=ensemble.")
    classes, y = data.layout.outputs, data.windows.y
    group_of = group_numbers(recipe.groups, classes)

    def relabelled(codes: np.ndarray, names: tuple[str, ...]) -> WindowedData:
        windows = replace(data.windows, y=codes[y], outputs=names)
        return replace(data, windows=windows, layout=replace(data.layout, outputs=names))

    gate = fit(recipe.first, relabelled(group_of, tuple(recipe.groups)), rows, context.part("first"))
    members: list[AnyDecoder | str] = []
    for number, group in enumerate(recipe.groups):
        inside = group_of == number
        own = tuple(name for name, is_inside in zip(classes, inside, strict=True) if is_inside)
        its_rows = rows[inside[y[rows]]]
        if len(seen := np.unique(y[its_rows])) < 2:
            members.append(classes[seen[0]] if len(seen) else own[0])
        else:
            members.append(fit(recipe.second, relabelled(np.cumsum(inside) - 1, own), its_rows, context.part(group)))
    return Ensemble(data.layout, members, gate=gate).narrowed()


def group_numbers(groups: Mapping[str, Sequence[str]], classes: Sequence[str]) -> np.ndarray:
    """(class,): the position in `groups` (a study's model.groups) of the one group that names each class."""
    homes: dict[str, int] = {}
    for number, names in enumerate(groups.values()):
        require(names, f"model.groups.{list(groups)[number]} names no class. Remove that group.")
        for name in names:
            require(homes.setdefault(name, number) == number, f'model.groups has "{name}" in two groups. Keep one.')
    typed = match_labels(homes, classes, "model.groups")
    for name in homes:
        if name not in typed.values():
            raise unknown("The data", "class", name, classes, "It is named in model.groups.")
    left = [name for name in classes if name not in typed]
    require(not left, f"model.groups must share out every class. Left over: {listed(left)}.")
    require(len(groups) > 1, "model.groups must share out the classes among at least two groups.")
    return np.array([homes[typed[name]] for name in classes])
