"""A dataset of the MOABB package, by its name. MOABB downloads and keeps the files itself."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from importlib import import_module
from typing import Any

from bcidl.errors import UserError, cause, require, unknown
from bcidl.readers import read
from bcidl.recording import Recording, match_labels


class Moabb:
    """A dataset of the MOABB package, as one recording for each run.

    An event spans each trial's interval, and is labelled with its class. One subject is in memory at a time.

    Args:
        name: The dataset's class in MOABB, such as "BNCI2014_001".
        subjects: One subject or several, as MOABB numbers them. By default all.
        **arguments: Passed on to the dataset's class.
    """

    fields = ("subject", "session", "run")

    def __init__(self, name: str, subjects: Sequence[int | str] | int | str | None = None, **arguments: Any) -> None:
        self.name, self._arguments = name, arguments
        self.simulated = name.startswith("Fake")
        known = {str(subject): subject for subject in self._dataset.subject_list}
        given = known if subjects is None else [subjects] if isinstance(subjects, int | str) else subjects
        asked = list(dict.fromkeys(map(str, given)))
        matched = {typed: known[own] for own, typed in match_labels(asked, known, "subjects").items()}
        for subject in asked:
            if subject not in matched:
                raise unknown(f"MOABB's {name}", "subject", subject, known)
        self.subjects = [matched[subject] for subject in asked]
        require(self.subjects, f"No subject of MOABB's {name} is chosen. Leave `subjects` out to take them all.")

    @property
    def classes(self) -> list[str]:
        return [str(label) for label in self._dataset.event_id]

    def __iter__(self) -> Iterator[Recording]:
        for subject in self.subjects:
            for session, runs in self._sessions(subject).items():
                for run, raw in runs.items():
                    # The trigger channel repeats the annotations, as numbers and from another moment.
                    triggers = [
                        n for n, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "stim"
                    ]
                    recording = read(raw.copy().drop_channels(triggers))
                    recording.fields = dict(zip(self.fields, map(str, (subject, session, run)), strict=True))
                    recording.name = f"{self.name}/{subject}/{session}/{run}"
                    yield recording

    def _sessions(self, subject: Any) -> dict[str, dict[str, Any]]:
        import mne

        try:
            with warnings.catch_warnings(), mne.use_log_level("error"):
                warnings.simplefilter("ignore")
                return self._dataset.get_data([subject])[subject]
        except (OSError, ValueError, RuntimeError) as error:
            raise UserError(f"MOABB can't load subject {subject} of {self.name}: {cause(error)}") from error

    @cached_property
    def _dataset(self) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                modules = [import_module(name) for name in ("moabb.datasets", "moabb.datasets.fake")]
                base = import_module("moabb.datasets.base").BaseDataset
        except ImportError as error:
            raise UserError(
                f"{self.name} needs MOABB, which can't be imported: {cause(error)}. Run `pip install moabb`."
            ) from error
        classes = {
            name: found
            for module in modules
            for name, found in vars(module).items()
            if inspect.isclass(found) and issubclass(found, base) and found is not base
        }
        if self.name not in classes:
            raise unknown("MOABB", "dataset", self.name, classes)
        try:
            return classes[self.name](**self._arguments)
        except (TypeError, ValueError) as error:
            raise UserError(f"MOABB's {self.name} can't be made with these settings: {cause(error)}") from error
