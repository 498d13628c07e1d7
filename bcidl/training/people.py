"""The people in a pool. Each person, or each of a person's sessions, is recentred on their own windows."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from bcidl.devices import sent
from bcidl.features.extractor import Extractor
from bcidl.windows.table import Windows
from bcidl.windows.units import SESSION_FIELDS, fixed_by, subject_field


def people_in(windows: Windows, rows: np.ndarray, field: str | None = None) -> list[np.ndarray]:
    """`rows`, parted by subject, by `field`, and by session.

    Sessions that hold one class each stay together, since centring them would remove the class.
    """
    # A stretch of signal is one person's, whatever the fields say within it.
    _, first, segment = np.unique(windows.places.segment[rows], return_index=True, return_inverse=True)
    person = np.zeros(len(rows), np.int64)
    sessions = [name for name in windows.fields if name.lower() in SESSION_FIELDS]
    for name in filter(None, [subject := subject_field(windows), field, *sessions]):
        codes = windows.fields[name].codes[rows[first]][segment]
        finer = np.unique(np.stack([person, codes], 1), axis=0, return_inverse=True)[1].ravel()
        if name == subject or fixed_by(windows.y[rows], finer).mean() < 0.5:
            person = finer
    return [rows[person == number] for number in range(person.max() + 1)]


@dataclass(frozen=True)
class People:
    """Whose features each window of a network's training goes through."""

    of_segment: np.ndarray  # the person's number, for each segment of the signals
    arrays: list[dict[str, Tensor]]  # of each person's extractor


class Extractors:
    """A fit's extractor on its device, or one for each person."""

    def __init__(self, extractor: Extractor, people: People | None, device: torch.device) -> None:
        self.people, self.device = people, device
        self.each = [extractor.blank().restored(own) for own in people.arrays] if people else [extractor]
        for own in self.each:
            own.to(device)

    def __call__(self, windows: dict[str, Tensor], segments: np.ndarray) -> Tensor | dict[str, Tensor]:
        """The model's input for windows that lie in these `segments`."""
        if self.people is None:
            return self.each[0](windows)
        person = self.people.of_segment[segments]
        order = np.argsort(person, kind="stable")
        there, back = (sent(torch.from_numpy(index), self.device) for index in (order, np.argsort(order)))
        numbers, counts = np.unique(person, return_counts=True)
        parts = [
            self.each[number]({name: x.index_select(0, own) for name, x in windows.items()})
            for number, own in zip(numbers, there.split(counts.tolist()), strict=True)
        ]
        if isinstance(parts[0], Tensor):
            return torch.cat(parts).index_select(0, back)
        return {name: torch.cat([part[name] for part in parts]).index_select(0, back) for name in parts[0]}
