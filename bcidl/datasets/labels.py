"""Matching a study's labels to those of recordings that are read one at a time.

A typed "10" may stand for a recording's "010" only if no other recording holds "10", whether or not the study selects
that one. The other recordings are read for this only when a label is in doubt, or was never met.
"""

from collections.abc import Callable, Iterable, Iterator

from bcidl.errors import listed, unknown
from bcidl.recording import label_key, match_labels

# Yields each recording's labels: those of the recordings that the study leaves out if given True, else those of all.
Survey = Callable[[bool], Iterable[Iterable[str]]]


class TypedLabels:
    """The labels that one key of a study names.

    Args:
        typed: The labels as the study spells them.
        what: What such a label is, for messages: "class", "event".
        key: The key that names them, for messages: "data.classes".

    Whoever can read the whole data sets `survey`. Without it, the data is what `find` has been shown so far.
    """

    def __init__(self, typed: Iterable[object], what: str, key: str) -> None:
        self.typed, self.what, self.key = [str(label) for label in typed], what, key
        self.survey: Survey = lambda left_out_only: ()
        self._keys = set(map(label_key, self.typed))
        self._known: dict[str, None] = {}  # every label met, to say what a mistyped one might be
        self._alike: dict[str, None] = {}  # those that some typed label could stand for
        self._surveyed = False

    def find(self, labels: Iterable[str]) -> dict[str, str]:
        """For each of a recording's labels that the study names, the study's spelling of it."""
        own = self._meet(labels)
        if set(map(label_key, own)) & set(map(label_key, self._unseen())):
            self._look_further(left_out_only=False)
        return {label: typed for label, typed in self._matches().items() if label in own}

    def check(self) -> None:
        """Refuse a label that no recording has. Call it once `find` has seen every selected recording."""
        self._look_further(left_out_only=True)
        matched = set(self._matches().values())
        for label in self.typed:
            if label not in matched:
                raise unknown("The data", self.what, label, filter(None, self._known), f"It is named in {self.key}.")

    def notes(self) -> Iterator[str]:
        """A sentence on the spellings of a typed number that the data also has, and that the key doesn't take."""
        matches = self._matches()
        if others := [f'"{label}"' for label in self._alike if label not in matches]:
            yield f"{self.key} doesn't apply to {listed(others)}: each spelling of a number is a label of its own."

    def _meet(self, labels: Iterable[str]) -> dict[str, None]:
        """Remember a recording's labels. Returns those that a typed label could stand for."""
        own = dict.fromkeys(labels)
        alike = {label: None for label in own if label_key(label) in self._keys}
        self._known |= own
        self._alike |= alike
        return alike

    def _matches(self) -> dict[str, str]:
        return match_labels(self.typed, self._alike, self.key)

    def _unseen(self) -> list[str]:
        """The typed labels that no recording has yet shown in that very spelling."""
        known = {label.strip() for label in self._alike}
        return [label for label in self.typed if label.strip() not in known]

    def _look_further(self, left_out_only: bool) -> None:
        if self._surveyed or not self._unseen():
            return
        self._surveyed = True
        for labels in self.survey(left_out_only):
            self._meet(labels)
            if not self._unseen():
                break
