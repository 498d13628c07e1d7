"""What follows for a study's trials and files when some hold the same samples."""

import numpy as np

from bcidl.datasets.corpus import Corpus
from bcidl.errors import listed
from bcidl.windows.timeline import EPSILON, Timeline

MOST_NAMED = 2  # pairs of files in a note


def joined(timeline: Timeline, spans: np.ndarray, groups: np.ndarray, classes: np.ndarray | None = None) -> np.ndarray:
    """Each window's group, where groups that hold copies of each other's samples take the lowest of their numbers.

    Args:
        timeline: The study's.
        spans: (window, 2): each window's start and end on it.
        groups: A whole number for each window.
        classes: A whole number for each window. Only groups of the same class are joined.
    """
    if not timeline.has_copies or not len(spans):
        return groups
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    # One stretch for each run of a group's windows, so that the work doesn't grow with the windows' overlap.
    firsts = np.flatnonzero(np.append(True, (np.diff(groups) != 0) | (spans[1:, 0] > spans[:-1, 1] + EPSILON)))
    runs = np.stack([spans[firsts, 0], np.maximum.reduceat(spans[:, 1], firsts)], 1)
    run, parts, back = timeline.origins(runs)
    group, label = groups[firsts][run], (0 * groups if classes is None else classes)[firsts][run]
    parts = parts + label[:, None] * timeline.starts[-1]  # a clock for each class
    order = np.argsort(parts[:, 0], kind="stable")
    parts, group, back = parts[order], group[order], back[order]
    reach = np.maximum.accumulate(parts[:, 1])
    holder = np.maximum.accumulate(np.where(parts[:, 1] == reach, np.arange(len(parts)), 0))[:-1]
    # Neighbouring trials whose windows overlap in one recording are no copies: the split drops windows between them.
    linked = (parts[1:, 0] < reach[:-1] - 2 * EPSILON) & (np.abs(back[1:] - back[holder]) > 2 * EPSILON)
    size = int(groups.max()) + 1
    links = coo_array((np.ones(linked.sum()), (group[1:][linked], group[holder][linked])), (size, size))
    component = connected_components(links, directed=False)[1]
    return np.unique(component, return_index=True)[1][component][groups]


def notes_on_copies(corpus: Corpus) -> list[str]:
    """Which files hold the same samples, in words."""
    seconds: dict[tuple[int, int], float] = {}
    for each in corpus.overlaps:
        pair = (each.earlier, each.recording)
        seconds[pair] = max(seconds.get(pair, 0.0), each.seconds)
    names = [recording.name for recording in corpus.recordings]
    across = [
        f"{names[a]} and {names[b]} are duplicates for {length:.3g} s" for (a, b), length in seconds.items() if a != b
    ]
    within = [names[a] for a, b in seconds if a == b]
    more = f" So are {len(across) - MOST_NAMED} more pairs of files." * (len(across) > MOST_NAMED)
    notes = [f"{'; '.join(across[:MOST_NAMED])}: they hold the same samples.{more}"]
    notes += [f"The same samples occur more than once, as in overlapping epochs, within {listed(within, 3)}."]
    return [note for note, files in zip(notes, (across, within), strict=True) if files]
