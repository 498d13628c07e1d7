"""Parts that steady a class. Rest, and whatever an earlier part rejected, is a vote like any other."""

from collections import Counter, deque
from typing import Any

from bcidl.errors import require
from bcidl.runtime.control.decision import Context, ControlPart, Decision
from bcidl.runtime.settings import count, number


class Confidence(ControlPart):
    """Rests unless the class has at least this probability."""

    tasks = ("classification",)

    def __init__(self, context: Context, where: str, threshold: Any) -> None:
        self.names, self.threshold = context.names, number(threshold, f"{where}.threshold", 0, 1)

    def apply(self, decision: Decision) -> None:
        # The slack is float32's: 7 votes of 10 must pass a threshold of 0.7.
        if decision.label is not None and decision.output[self.names.index(decision.label)] < self.threshold - 1e-7:
            decision.label, decision.reason = None, "low confidence"


class Majority(ControlPart):
    """Takes the commonest of the last `votes` classes. A tie keeps the present class, or else goes to the latest."""

    tasks = ("classification",)

    def __init__(self, context: Context, where: str, votes: Any) -> None:
        self.votes = count(votes, f"{where}.votes")

    def forget(self) -> None:
        # Filled with rest, so that the first window after a fault can't win alone.
        self.recent: deque[str | None] = deque([None] * self.votes, self.votes)
        self.winner: str | None = None

    def apply(self, decision: Decision) -> None:
        self.recent.append(decision.label)
        tally = Counter(self.recent)
        self.winner = max([self.winner, *reversed(self.recent)], key=tally.__getitem__)
        if self.winner != decision.label:
            decision.label, decision.reason = self.winner, "outvoted"


class Consecutive(ControlPart):
    """Accepts a class once it has come `votes` times in a row."""

    tasks = ("classification",)

    def __init__(self, context: Context, where: str, votes: Any, otherwise: Any = "hold") -> None:
        require(otherwise in ("hold", "rest"), f"{where}.otherwise must be hold or rest, not {otherwise!r}.")
        self.votes, self.holds = count(votes, f"{where}.votes"), otherwise == "hold"

    def forget(self) -> None:
        self.run = 0
        self.last: str | None = None
        self.accepted: str | None = None

    def apply(self, decision: Decision) -> None:
        self.run = self.run + 1 if decision.label == self.last else 1
        self.last = decision.label
        if self.run >= self.votes:
            self.accepted = decision.label
        elif not self.holds:
            self.accepted = None
        if self.accepted != decision.label:
            decision.label, decision.reason = self.accepted, "unconfirmed"
