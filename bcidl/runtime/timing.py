"""Whether a stream's samples are fresh, and come at the rate that it declares."""

import math

import numpy as np

MOST_DEVICE_DELAY = 0.5  # seconds that pass for a device's constant delay, unless the user states it
_OTHER_CLOCK = 60.0  # first stamps that are this far from ours are on another clock
_DRIFT = 1e-3  # between a device's clock and ours
_RATE_TOLERANCE = 0.05  # of the samples, which a radio may lose
_PERSISTENCE = 0.04  # seconds: a shorter lag is the operating system's


class Age:
    """How old a step is by its stamps, less the device's constant delay.

    That delay is the least age so far. It may creep up as fast as two clocks drift apart, but not during a fault.
    """

    def __init__(self, limit: float, device_delay: float | None = None) -> None:
        """A step is late from `limit` seconds on. `device_delay` is the most that counts as the device's own."""
        self.limit, self.most = limit, MOST_DEVICE_DELAY if device_delay is None else device_delay
        self.delay: float | None = None
        self.is_foreign = False  # the stamps aren't on our clock, so only changes in their age tell anything
        self._then = 0.0

    def of(self, now: float, stamp: float, afresh: bool) -> float:
        """In seconds. `afresh` says that the stream has just begun, or had a gap."""
        age = now - stamp
        if self.delay is None:
            self.is_foreign = abs(age) > _OTHER_CLOCK + self.most
        if self.delay is None or (afresh and self.is_foreign):
            self.delay = age if self.is_foreign else min(age, self.most)
        elif age - self.delay <= self.limit:
            self.delay = min(age, self.delay + _DRIFT * (now - self._then))
        self.delay, self._then = self.delay if self.is_foreign else max(self.delay, 0.0), now
        return age - self.delay


class _Lag:
    """How far one clock has lately fallen behind another, beyond `_RATE_TOLERANCE`."""

    def __init__(self, limit: float) -> None:
        self.limit, self.base, self.since = limit, math.inf, math.inf

    def is_lasting(self, lag: float, now: float, elapsed: float) -> bool:
        # The cap lets a stream that is right again be trusted soon.
        self.base = max(min(lag, self.base + _RATE_TOLERANCE * elapsed), lag - 1.2 * self.limit)
        self.since = min(self.since, now) if lag - self.base > self.limit else math.inf
        return now - self.since >= _PERSISTENCE


class RateWatch:
    """Compares the count of a stream's samples with their stamps, and with the time that they took to come.

    A sender may run ahead of the clock, as when it plays a file, so long as its stamps keep to the rate.
    """

    def __init__(self, rate: float, limit: float) -> None:
        """The rate is wrong once the count is `limit` seconds out."""
        self.rate, self.limit = rate, limit
        self._restart()

    def _restart(self) -> None:
        self._lags = [_Lag(self.limit) for _ in range(3)]
        self._seconds = self._then = 0.0  # of signal so far; and when the last came
        self._sound: tuple[float, ...] | None = None  # signal, arrival and stamp, when all last agreed
        self.actual: float | None = None  # the rate, while it is wrong

    def add(self, stamps: np.ndarray, breaks: np.ndarray, now: float) -> None:
        """Samples have come. After a gap, which is a fault of its own, the count starts afresh."""
        if 1 in breaks.tobytes():
            self._restart()
        self._seconds = seconds = self._seconds + len(stamps) / self.rate
        stamp, elapsed, self._then = float(stamps[-1]), now - self._then, now
        arriving, slow, fast = self._lags
        is_late = arriving.is_lasting(now - seconds, now, elapsed)
        passed = len(stamps) / self.rate
        is_wrong = slow.is_lasting(stamp - seconds, seconds, passed) | fast.is_lasting(seconds - stamp, seconds, passed)
        if not (is_late or is_wrong):
            self.actual = None
            if self._sound is None or seconds - self._sound[0] > 1:
                self._sound = seconds, now, stamp
        elif self._sound:
            took = stamp - self._sound[2] if is_wrong else now - self._sound[1]
            self.actual = self.rate * (seconds - self._sound[0]) / max(took, 1e-3)
