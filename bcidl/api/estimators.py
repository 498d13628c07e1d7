"""Decoders with scikit-learn's interface, on (trial, channel, time)."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_is_fitted

from bcidl.api.recordings import checked_trials, from_mne, trials_of
from bcidl.api.trained import TrainedDecoder
from bcidl.api.training import prepared
from bcidl.errors import UserError, listed, require
from bcidl.experiment.losses import lost_in_export
from bcidl.experiment.plan import make_plan
from bcidl.experiment.running import about_decoder
from bcidl.launch.sizing import ranks_of
from bcidl.launch.worker import limited
from bcidl.readers.assembly import lead_note
from bcidl.recording import Recording, as_text
from bcidl.training.method import fit_decoder
from bcidl.training.recipe import FitContext, seed_of

Section = str | Mapping[str, Any] | None
_SECTIONS = (
    "model",
    "preprocess",
    "features",
    "augment",
    "window",
    "fit",
    "trainer",
    "transfer",
    "search",
    "data",
    "split",
)


class _Decoder(BaseEstimator):
    """What `Classifier` and `Regressor` share. Their docstrings explain the arguments."""

    def __init__(
        self,
        model: Any = None,
        *,
        rate: float | None = None,
        channels: Sequence[str] | None = None,
        kind: str = "eeg",
        preprocess: Section = None,
        features: Section = None,
        augment: Section = None,
        window: Section = None,
        fit: Section = None,
        trainer: Section = None,
        transfer: Section = None,
        search: Section = None,
        data: Section = None,
        split: Section = None,
        seed: int = 0,
    ) -> None:
        self.model, self.rate, self.channels, self.kind, self.seed = model, rate, channels, kind, seed
        self.preprocess, self.features, self.augment, self.window = preprocess, features, augment, window
        self.trainer, self.transfer, self.search, self.data, self.split = trainer, transfer, search, data, split
        self._fit_section = fit  # `fit` is the method

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The arguments of the constructor, by name.

        Args:
            deep: Whether to add the parameters of an argument that is itself an estimator.
        """
        return super().get_params(deep) | {"fit": self._fit_section}

    def set_params(self, **params: Any) -> Self:
        """Set arguments of the constructor, or keys within them.

        Args:
            **params: The new values by name. Two underscores reach into a section, as in `fit__lr=0.01`.
        """
        for key in sorted(params, key=lambda key: "__" in key):
            section, _, inner = key.partition("__")
            value, own = params[key], self.get_params(False).get(section)
            if inner and section in _SECTIONS and not hasattr(own, "set_params"):
                key, value = section, _with(own, inner.replace("__", "."), value)
            if key == "fit":
                self._fit_section = value
            else:
                super().set_params(**{key: value})
        return self

    def _fit(self, X: Any, y: ArrayLike, fields: dict[str, Any], as_values: bool) -> None:
        x, rate, channels, epochs = _samples(X)
        require(self.rate is None or rate in (None, self.rate), f"rate is {self.rate} Hz, and X is at {rate} Hz.")
        require("sample_weight" not in fields, "sample_weight isn't supported. fit.class_weights weighs the classes.")
        rate, channels = rate or self.rate, channels if self.channels is None else self.channels
        require(rate is not None, f"An array doesn't say its sampling rate. Pass rate= to {type(self).__name__}.")
        assert rate is not None
        fields = {name: values for name, values in fields.items() if values is not None}
        recordings = trials_of(x, y, rate, channels, self.kind, fields, as_values)
        for recording, epoch in zip(recordings, epochs, strict=False):
            # Where an epoch begins matters only to a window that is placed within it.
            unsaid = [] if self.window else lead_note(epoch.tmin or 0)
            recording.tmin, recording.notes = epoch.tmin, [note for note in epoch.notes if note not in unsaid]
        study: dict[str, Any] = {"seed": self.seed} | (
            {"split.by": "groups"} if "groups" in fields and not self.split else {}
        )
        for name, section in self.get_params(False).items():
            study |= _settings_of(name, section) if name in _SECTIONS else {}
        with prepared(study, (), recordings) as call, limited(1):
            plan = make_plan(call.config, layers=call.layers, scored=False)
            require(ranks_of(plan) == (1, 1), "This estimator trains on one device. For several, use bcidl.train.")
            require(
                list(plan.splits.groups) == ["all"] and not plan.sources.rows,
                "split.within, and a transfer.source within the data, need bcidl.train.",
            )
            self._export_notes = list(lost_in_export(plan.data))
            for warning in (each for each in plan.warnings if each not in self._export_notes):
                warnings.warn(warning, stacklevel=3)
            rows, source = plan.splits.groups["all"], next(iter(plan.sources.loaded.values()), None)
            decoder = fit_decoder(
                plan.method, plan.data, rows, FitContext(seed_of(self.seed, "refit", "all"), job="fit"), source
            )
            decoder.about = about_decoder(plan, rows, source)
            with suppress(UserError):  # it still predicts, and `export` says why it has no ONNX form
                decoder.freeze(plan.data.store, plan.data.windows.places[rows[:: -(-len(rows) // 1000)]])
        self.decoder_, self.n_features_in_ = TrainedDecoder(decoder), x.shape[1]
        names = recordings[0].streams[self.kind].channels
        self._rate, self._names = rate, names
        self._rows = [names.index(name) for own in self.decoder_.channels.values() for name in own]

    def _outputs(self, X: Any) -> np.ndarray:
        check_is_fitted(self, "decoder_")
        x, rate, names, epochs = _samples(X)
        require(rate in (None, self._rate), f"X is at {rate} Hz, and it was at {self._rate} Hz in fit.")
        if names is not None and self._names[0] != "ch1" and self.channels is None:
            missing = [name for name in self._names if name not in names]
            require(not missing, f"X lacks the channels {listed(missing)}, which it had in fit.")
            x = x[:, [names.index(name) for name in self._names]]
        require(
            x.shape[1] == self.n_features_in_, f"X has {x.shape[1]} channels, and it had {self.n_features_in_} in fit."
        )
        return self.decoder_._array_means(x[:, self._rows], [each.tmin for each in epochs]).astype(np.float64)

    def export(self, path: str | PathLike[str]) -> Path:
        """Write the fitted decoder as one ONNX file, once a replay has shown that the two agree. Returns its path.

        Args:
            path: The file to write.
        """
        check_is_fitted(self, "decoder_")
        for note in self._export_notes:
            warnings.warn(note, stacklevel=2)
        return self.decoder_.export(path)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.target_tags.multi_output = isinstance(self, RegressorMixin)
        return tags


class Classifier(ClassifierMixin, _Decoder):
    """A decoder of classes with scikit-learn's interface, from raw trials (trial, channel, time).

    Each section of a study is given as an option's name or as a mapping. A section's keys are parameters too, so
    `GridSearchCV` can try `fit__lr` or `model__filters`.

    Args:
        model: A model's name, such as "eegnet"; or its settings; or a network's class or an estimator. By default, LDA.
        rate: The sampling rate, in Hz. MNE's `Epochs` bring their own.
        channels: The channels' names. By default those of the `Epochs`, or ch1, ch2 and so on.
        kind: "eeg", "emg", "envelope" or "other". The default filters and features go by it.
        preprocess: The study's section of filters and other causal steps.
        features: The study's section of features.
        augment: The study's section of random changes to a network's training windows.
        window: The study's section on windows, with times in seconds. By default the window is the whole trial.
        fit: The study's section on fitting, such as the learning rate and the loss.
        trainer: The study's section for Lightning's Trainer, such as `max_epochs`.
        transfer: The study's section on starting from another decoder.
        search: The study's section on searching for settings.
        data: The study's section on data, such as `classes` and `exclude`.
        split: The study's section on splits. Here it only says what validation and search hold out.
        seed: The same seed gives the same decoder.
    """

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None, **fields: ArrayLike) -> Self:
        """Learn from all these trials.

        Args:
            X: Samples (trial, channel, time), in µV; or MNE's `Epochs`.
            y: A class for each trial (trial,).
            groups: What validation and search hold out whole, such as each trial's subject (trial,).
            **fields: Further values for each trial (trial,), such as a domain for `fit.module`.
        """
        require(y is not None, "Classifier requires y to be passed, but the target y is None.")
        labels = np.asarray(y)
        is_continuous = (
            labels.dtype.kind == "f" and np.isfinite(labels).all() and "continuous" in type_of_target(labels)
        )
        require(not is_continuous, "Unknown label type: y is continuous. For values, use bcidl.Regressor.")
        labels = labels[:, 0] if labels.shape[1:] == (1,) else labels
        require(labels.ndim < 2, f"y must have one class for each trial, and has the shape {labels.shape}.")
        self._fit(X, labels, fields | {"groups": groups}, as_values=False)
        known = {as_text(label): label for label in np.unique(labels)}
        outputs = self.decoder_.outputs  # data.classes may have renamed them
        self.classes_ = np.array([known[name] for name in outputs] if known.keys() >= {*outputs} else outputs)
        self._order = np.argsort(self.classes_, kind="stable")
        self.classes_ = self.classes_[self._order]
        return self

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Estimate the probability of each class.

        Args:
            X: Samples (trial, channel, time), in µV; or MNE's `Epochs`.

        Returns:
            (trial, class), in the order of `classes_`.
        """
        return self._outputs(X)[:, self._order]

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Choose each trial's likeliest class.

        Args:
            X: Samples (trial, channel, time), in µV; or MNE's `Epochs`.

        Returns:
            Classes (trial,).
        """
        probabilities = self.predict_proba(X)
        return self.classes_[probabilities.argmax(1)]


class Regressor(RegressorMixin, _Decoder):
    """A decoder of values with scikit-learn's interface, from raw trials (trial, channel, time).

    Each section of a study is given as an option's name or as a mapping. A section's keys are parameters too, so
    `GridSearchCV` can try `fit__lr` or `model__filters`.

    Args:
        model: A model's name, such as "eegnet"; or its settings; or a network's class or an estimator. By default,
            ridge regression.
        rate: The sampling rate, in Hz. MNE's `Epochs` bring their own.
        channels: The channels' names. By default those of the `Epochs`, or ch1, ch2 and so on.
        kind: "eeg", "emg", "envelope" or "other". The default filters and features go by it.
        preprocess: The study's section of filters and other causal steps.
        features: The study's section of features.
        augment: The study's section of random changes to a network's training windows.
        window: The study's section on windows, with times in seconds. By default the window is the whole trial.
        fit: The study's section on fitting, such as the learning rate and the loss.
        trainer: The study's section for Lightning's Trainer, such as `max_epochs`.
        transfer: The study's section on starting from another decoder.
        search: The study's section on searching for settings.
        data: The study's section on data, such as `classes` and `exclude`.
        split: The study's section on splits. Here it only says what validation and search hold out.
        seed: The same seed gives the same decoder.
    """

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None, **fields: ArrayLike) -> Self:
        """Learn from all these trials.

        Args:
            X: Samples (trial, channel, time), in µV; or MNE's `Epochs`.
            y: Values (trial,) or (trial, target), in any unit.
            groups: What validation and search hold out whole, such as each trial's subject (trial,).
            **fields: Further values for each trial (trial,), such as a domain for `fit.module`.
        """
        require(y is not None, "Regressor requires y to be passed, but the target y is None.")
        values = np.asarray(y)
        self._fit(
            X, values.astype(float) if values.dtype == object else values, fields | {"groups": groups}, as_values=True
        )
        self._is_flat = values.ndim == 1
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Estimate each trial's values.

        Args:
            X: Samples (trial, channel, time), in µV; or MNE's `Epochs`.

        Returns:
            (trial,) or (trial, target), as `y` was in `fit`, and in its unit.
        """
        outputs = self._outputs(X)
        return outputs[:, 0] if self._is_flat else outputs


def _with(section: Any, key: str, value: Any) -> dict[str, Any]:
    """A section with a key set apart from it: the section itself is under "", and the key under its dotted name."""
    return {**(section if isinstance(section, Mapping) and "" in section else {"": section}), key: value}


def _settings_of(name: str, section: Any) -> dict[str, Any]:
    """A section, or what `_with` made of one, as a study's settings."""
    parts = section if isinstance(section, Mapping) and "" in section else {"": section}
    return {f"{name}.{key}".rstrip("."): value for key, value in parts.items() if key or value is not None}


def _samples(X: Any) -> tuple[np.ndarray, float | None, Sequence[str] | None, list[Recording]]:
    """Checked (trial, channel, time). For MNE's `Epochs` or a list of them, also the rate, channels and recordings."""
    if not hasattr(X[0] if isinstance(X, list | tuple) and X else X, "get_data"):
        return checked_trials(X), None, None, []
    epochs = from_mne(X)
    streams = [max(each.streams.values(), key=lambda it: (it.kind != "other", len(it.channels))) for each in epochs]
    return checked_trials([stream.data for stream in streams]), streams[0].rate, streams[0].channels, epochs
