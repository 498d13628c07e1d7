"""From time stamps to a rate and gaps.

Stamps are rounded, jitter, or arrive in bursts. So the rate is the slope of a line through them, with an offset of
its own for each stretch, and a gap is a delay that later stamps don't make up.
"""

from dataclasses import dataclass, field

import numpy as np

from bcidl.readers.tables.counters import Losses
from bcidl.recording import Starts

_USUAL_RATES = (
    *(25, 30, 50, 60, 100, 120, 125, 128, 160, 200, 240, 250, 256, 300, 400, 500, 512, 600, 800, 1000, 1024),
    *(1200, 1500, 2000, 2048, 2400, 2500, 3000, 4000, 4096, 4800, 5000, 8000, 10_000, 10_240),
)
_POINTS = 50_000  # a fit gains nothing from more
_JITTER_ROWS = 5000  # short breaks that come more seldom than this are samples that were lost
_FASTEST = 25_000  # hertz; stamps closer together than this, between pauses, only time a program's loop


@dataclass(frozen=True)
class Clock:
    rate: float
    starts: Starts = ((0, 0.0),)
    origin: float = 0.0  # the first sample's own stamp, in seconds
    tolerance: float = 0.0  # the share by which the stamps leave the rate open
    notes: list[str] = field(default_factory=list)


def epoch_unit(stamp: float) -> float | None:
    """Seconds per unit, where a stamp is a Unix time between 2001 and 2065."""
    return next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 1e9 <= stamp * unit < 3e9), None)


def rough_interval(stamps: np.ndarray) -> float:
    """The time from sample to sample, good enough to tell its unit by. Not above 0 where the stamps don't advance."""
    lag = int(np.clip(len(stamps) // 4, 1, 500))
    rows = _spread_out(0, len(stamps) - lag, _POINTS // 10)
    spans = stamps[rows + lag] - stamps[rows]
    if np.median(spans) < 0:  # trials that each start from zero
        return float(np.median(stamps[rows + 1] - stamps[rows]))
    return float(np.median(spans) / lag or (stamps[-1] - stamps[0]) / (len(stamps) - 1))


def counted_clock(rate: float, losses: Losses | None) -> Clock:
    if losses is None:
        return Clock(rate)
    times = (losses.rows + np.cumsum(losses.counts)) / rate
    return Clock(rate, ((0, 0.0), *zip(losses.rows.tolist(), times.tolist(), strict=True)))


def fit_clock(
    seconds: np.ndarray, expected: float | None = None, leeway: float = 0.0, losses: Losses | None = None
) -> Clock | None:
    """The rate is `expected` where the stamps allow it, give or take the share `leeway`.

    None where the stamps keep no time: they stand still, fall or are shuffled.
    """
    steps = np.diff(seconds)
    rough = rough_interval(seconds)
    some = steps[_spread_out(0, len(steps), _POINTS)]
    if not rough > 0 or np.mean(some < -rough / 2) > 0.2:
        return None
    steady = _is_steady(some, rough, expected)
    breaks, falls, disorder = _breaks(seconds, steps, some, rough, steady, expected)
    jitter = _jitter(steps[breaks - 1] / float(np.median(some) if steady else rough), len(steps)) & steady
    breaks = breaks[~jitter]

    lost = np.zeros((2, 0), np.int64)
    if losses and (losses.wraps or not steady):
        lost = np.array([losses.rows, losses.counts])[:, ~np.isin(losses.rows, breaks)]
    lost_before = np.r_[0, np.cumsum(lost[1])]

    def place(rows: np.ndarray) -> np.ndarray:
        """Rows on the device's own count."""
        return rows + lost_before[np.searchsorted(lost[0], rows, side="right")]

    firsts = np.r_[0, breaks]
    rows = np.union1d(_spread_out(0, len(seconds), _POINTS), np.r_[firsts, breaks - 1])
    stretch = np.searchsorted(firsts, rows, side="right") - 1
    sizes = np.bincount(stretch)
    # Steady stamps that run on through a loss were computed from the row's number.
    x, t = (rows if steady else place(rows)).astype(np.float64), seconds[rows] - seconds[0]
    x_mean, t_mean = np.bincount(stretch, x) / sizes, np.bincount(stretch, t) / sizes
    x, t = x - x_mean[stretch], t - t_mean[stretch]
    if not x @ t > 0:
        return None
    interval = float(x @ t / (x @ x))
    scatter = float(np.ptp(t - x * interval) + 4 * np.spacing(np.abs(seconds[[0, -1]]).max()))
    tolerance = 1.5 * scatter / (np.ptp(x) * interval) + 1e-9
    rate = _roundest(1 / interval, tolerance, expected, leeway)

    if steady:
        times = seconds[firsts] - seconds[0]
    else:
        times = t_mean + (place(firsts) - x_mean) / rate
        times -= times[0]
    on_grid = np.round(times * rate) / rate
    times = np.where(np.abs(times - on_grid) <= max(scatter / 2, 0.01 / rate), on_grid, times)

    # No stretch may begin before the one before it has ended, as it would where the stamps start again.
    ends = times[:-1] + np.diff(place(firsts)) / rate
    times[1:] += np.cumsum(np.where(times[1:] < ends + 0.25 / rate, ends + 1 / rate - times[1:], 0))
    every = np.union1d(firsts, lost[0])
    own = np.searchsorted(firsts, every, side="right") - 1
    times = times[own] + (place(every) - place(firsts)[own]) / rate

    notes = []
    if jitter.any():
        notes.append("The time stamps often skip a sample or two. That counts as jitter, not as gaps.")
    if falls:
        notes.append(f"The time column starts again {falls} time(s); each part follows the one before, after a gap.")
    if disorder:
        notes.append(f"{disorder} time stamp(s) are repeated or out of order; rows are taken in the file's order.")
    return Clock(rate, tuple(zip(every.tolist(), times.tolist(), strict=True)), float(seconds[0]), tolerance, notes)


def _spread_out(first: int, stop: int, most: int) -> np.ndarray:
    """Up to `most` rows, at no fixed stride, which might keep step with bursts or rounding."""
    if stop - first <= most:
        return np.arange(first, stop)
    wobble = np.arange(most) * 0.6180339887498949 % 1
    return first + ((np.arange(most) + wobble) * ((stop - first) / most)).astype(np.int64)


def _is_steady(steps: np.ndarray, rough: float, expected: float | None) -> bool:
    """Whether each sample has a stamp of its own time, as opposed to that of its arrival."""
    usual = float(np.median(steps))
    near = np.abs(steps - usual) < 0.45 * usual
    if usual <= 0 or near.mean() < (0.9 if len(steps) > 30 else 0.6):
        return False
    pauses = steps[steps > 1.6 * usual]
    if len(pauses) < 3 or rough < 2 * usual:
        return True
    # Most of the time passes in pauses: these lie between bursts, or between trials cut from a recording.
    if expected:
        return abs(np.log(expected * usual)) < abs(np.log(expected * rough))
    return bool(usual > 1 / _FASTEST and (np.median(pauses) > 1 or np.std(steps[near]) < 0.02 * usual))


def _breaks(
    seconds: np.ndarray, steps: np.ndarray, some: np.ndarray, rough: float, steady: bool, expected: float | None
) -> tuple[np.ndarray, int, int]:
    """The rows that begin a new stretch; how many of them fall back in time; how many stamps are merely misplaced."""
    if steady:
        usual = float(np.median(some))
        near = some[np.abs(some - usual) < 0.55 * usual]
        interval, ahead = float(near.mean()), 32
        least = max(0.55 * interval, 5 * float(near.std()))
        late = np.flatnonzero(steps > usual + max(least, 0.6 * usual))
        if not (expected and abs(expected * usual - 1) < 1e-3):
            late = _without_rounding(late, steps, usual)
    else:
        long = some[some > rough]
        usual = float(np.median(long)) if len(long) else rough
        interval, least, ahead = rough, 1.5 * usual, int(np.clip(4 * usual / rough, 32, 2000))
        late = np.flatnonzero(steps > 2.5 * usual)

    lasting = np.zeros(len(late), bool)
    for at in range(0, len(late), 1024):
        row = late[at : at + 1024]
        after = np.minimum(row[:, None] + np.arange(1, ahead + 1), len(seconds) - 1)  # (candidate, ahead)
        delay = seconds[after] - seconds[row, None] - (after - row[:, None]) * interval
        early = np.minimum(steps[np.maximum(row - 1, 0)] - interval, 0) * steady  # the stamp before it came too soon
        delay = np.where(delay < -25 * usual, np.inf, delay).min(1)  # a later fresh start makes up nothing
        lasting[at : at + 1024] = delay + np.maximum(early, -2 * interval) > least

    back = np.flatnonzero(steps <= 0) if steady else np.flatnonzero(steps < -2.5 * usual)
    falls = back[steps[back] < -max(8 * interval, 2.5 * usual)]
    return np.union1d(late[lasting], falls) + 1, len(falls), (len(back) - len(falls)) * steady


def _jitter(lengths: np.ndarray, rows: int) -> np.ndarray:
    """Which of the breaks, each so many intervals long, are a sample or two too late, if that keeps happening."""
    short = (lengths > 0) & (lengths < 3.5)
    return short & (short.sum() >= max(4, rows / _JITTER_ROWS))


def _without_rounding(late: np.ndarray, steps: np.ndarray, usual: float) -> np.ndarray:
    """At 950 Hz, stamps in whole milliseconds step by 1 and now and then by 2, though no sample is lost."""
    is_last_digit = abs(np.log10(usual) - round(np.log10(usual))) < 1e-3
    double = np.abs(steps[late] / usual - 2) < 0.01
    if not is_last_digit or double.sum() < 4:
        return late
    spacing = np.diff(late[double])
    even = np.mean(np.abs(spacing - np.median(spacing)) <= 1) > 0.8 and spacing.sum() > len(steps) / 2
    return late[~double] if even or double.sum() > 0.02 * len(steps) else late


def _roundest(rate: float, tolerance: float, expected: float | None, leeway: float) -> float:
    if expected and abs(rate / expected - 1) <= max(min(tolerance, 0.25), leeway):
        return float(expected)
    usual = min(_USUAL_RATES, key=lambda usual: abs(rate / usual - 1))
    candidates = [float(usual), *(float(f"{rate:.{digits}g}") for digits in range(2, 10))]
    return next((round_ for round_ in candidates if abs(rate / round_ - 1) <= min(tolerance, 0.05)), rate)
