"""The section on what a decoder relies on: importance on held-out windows, and weights that can be read as maps."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bcidl.decoder import Decoder, load
from bcidl.errors import require
from bcidl.features import CSP, FilterBankCSP
from bcidl.layout import Signal
from bcidl.models.convolutional import ChannelWiseCNN
from bcidl.report import style
from bcidl.report.folder import Run
from bcidl.report.page import Section
from bcidl.report.style import DIVERGING, WIDTH, label, panels

Maps = dict[str, np.ndarray]  # by title, a value for each channel

MOST_MAPS = 12
MOST_BARS = 32
SHARE = "Share of the decision (%)"
REGIONS = {"eyes": "by the eyes (Fp, AF, F7 to F10)", "motor": "over the motor cortex (FC, C, CP)"}


def importance(section: Section, run: Run) -> None:
    shares = run.results["importance"]
    if not shares:
        if run.config["protocols"].get("importance", True):
            section.paragraph("There is no importance to show: the outputs don't follow the targets on test windows.")
        return
    section.paragraph(
        "A channel or a band of each test window is replaced by that of another window. Its importance is how far the "
        "output then moves towards the other window's target, as a share of how far it moves when all is replaced. "
        "Shares needn't add up to 100 %. Negative ones show the size of the noise, which is large near chance."
    )
    for stream, channels in shares["channels"].items():
        signal, bands = run.signals[stream], shares.get("bands", {}).get(stream, {})
        if regions := shares.get("regions", {}).get(stream):
            each = [f"{round(100 * share)} % follows the activity {REGIONS[name]}" for name, share in regions.items()]
            section.paragraph(f"Of the decision, {', and '.join(each)}.")
        caption = f'Importance by channel{" and by frequency band" * bool(bands)}, in stream "{stream}".'
        if signal.kind == "eeg" or signal.positions:
            values = 100 * np.array([channels.get(name, np.nan) for name in signal.channels], float)
            scalp = "the scalp, nose up. A channel is replaced together with its share in the other channels"
            place = scalp if signal.kind == "eeg" else "the electrode array"
            draw = partial(_placed, {"": values}, signal, SHARE, None)
            section.figure(f"importance-map-{stream}", draw, f'Importance of stream "{stream}" on {place}.')
        elif signal.kind != "other":
            caption += " There is no map, because the recordings don't say where the electrodes lie."
        caption += f" These are the {MOST_BARS} most important channels." * (len(channels) > MOST_BARS)
        section.figure(f"importance-{stream}", partial(_bars, channels, bands), caption)
    rows = [
        [stream, kind.removesuffix("s"), name, share]
        for kind, streams in shares.items()
        for stream, parts in streams.items()
        for name, share in parts.items()
    ]
    section.csv("importance", ["Stream", "Kind", "Part", "Share"], rows)


def weights(section: Section, run: Run) -> None:
    """Of as many decoders as fit in one figure. Checkpoints are opened only if they hold such weights."""
    named = repr(run.results["decoders"])
    for name, hint, read, what, caption in _READABLE:
        maps: dict[Signal, Maps] = {}
        checkpoints, used = run.checkpoints() if hint in named else {}, 0
        for group, path in checkpoints.items():
            found = [each for leaf in load(path, ["*"]).leaves() for each in read(leaf)]  # the run's own file
            if maps and sum(map(len, maps.values())) + len(found) > MOST_MAPS:
                break
            used += 1
            for signal, title, values in found:
                own = maps.setdefault(signal, {})
                title = f"{group}: {title}" if len(checkpoints) > 1 else title
                own[f"{title} ({len(own) + 1})" if title in own else title] = values / (abs(values).max() or 1)
        caption += f" These come from the first {used} of {len(checkpoints)} decoders." * (used < len(checkpoints))
        for number, (signal, own) in enumerate(maps.items()):
            file, first = f"{name}-{number + 1}" if number else name, dict(list(own.items())[:MOST_MAPS])
            more = f" The CSV file has all {len(own)} maps." * (len(own) > MOST_MAPS)
            section.figure(file, partial(_maps, first, signal, what), caption + more)
            section.csv(file, ["Channel", *own], zip(signal.channels, *own.values(), strict=True))


def csp_patterns(decoder: Decoder) -> Iterator[tuple[Signal, str, np.ndarray]]:
    for key, feature in decoder.extractor.learned.items():
        bank = feature.each if isinstance(feature, FilterBankCSP) else [feature] if isinstance(feature, CSP) else []
        stream = next((name for name in decoder.extractor.signals if key.partition("/")[2] == name), None)
        if not bank or stream is None:
            continue
        classes = decoder.layout.outputs
        for row, band in np.ndindex(len(bank[0].patterns), len(bank)):
            # Components come from the two ends of the spectrum in turn: strongest in a class, then weakest.
            problem, component = divmod(row, bank[band].components)
            against = classes[1] if len(classes) == 2 else f"not {classes[problem]}"
            title = f"band {band + 1}: " * (len(bank) > 1)
            title += f"{against if component % 2 else classes[problem]} {component // 2 + 1}"
            pattern = bank[band].patterns[row].numpy()
            yield decoder.extractor.signals[stream], title, pattern * np.sign(pattern[abs(pattern).argmax()])


def output_weights(decoder: Decoder) -> Iterator[tuple[Signal, str, np.ndarray]]:
    """Summed over the filters (Qin et al., 2021).

    tanh is odd, so a filter and its weights may both change sign to no effect. Each is first given the sign under which
    more signal raises its output; otherwise the sum would depend on the seed.
    """
    if not isinstance(model := decoder.model, ChannelWiseCNN):
        return
    signs = model.conv.weight.detach().sum((1, 2)).sign().numpy()
    each = model.final_layer.weight.detach().numpy().reshape(len(decoder.layout.outputs), len(signs), -1)
    summed, signals = np.einsum("f,ofc->oc", signs, each), list(decoder.extractor.signals.values())
    ends = np.cumsum([len(signal.channels) for signal in signals])
    require(summed.shape[1] == ends[-1], "The output weights make no map: each channel has several features.")
    for signal, part in zip(signals, np.hsplit(summed, ends[:-1]), strict=True):
        yield from ((signal, name, values) for name, values in zip(decoder.layout.outputs, part, strict=True))


_READABLE = (
    (
        "csp-patterns",
        "CSP",
        csp_patterns,
        "Pattern (a.u.)",
        "Common spatial patterns: where the source behind each component shows, scaled to its peak. A title names the "
        "class in which that source is stronger, and the component's rank.",
    ),
    (
        "output-weights",
        "ChannelWiseCNN",
        output_weights,
        "Weight (a.u.)",
        "The channel-wise CNN's output weights, summed over its filters (Qin et al., 2021) and scaled to their peak. "
        "Activity under a red electrode raises that output, and under a blue one lowers it.",
    ),
)


def _maps(maps: Maps, signal: Signal, what: str) -> Figure:
    """Where the electrodes' places aren't known, a matrix of channels."""
    if signal.positions or (signal.kind == "eeg" and style.on_scalp(signal.channels)):
        return _placed(maps, signal, what, 1)
    figure, (panel,) = panels(height=1.2 + 0.22 * len(maps))
    scale: dict[str, Any] = {"cmap": DIVERGING, "vmin": -1, "vmax": 1}
    image = style.heat_map(panel, np.array(list(maps.values())), list(maps), signal.channels, **scale)
    panel.set_xlabel("Channel")
    figure.colorbar(image, label=what)
    return figure


def _placed(maps: Maps, signal: Signal, what: str, limit: float | None) -> Figure:
    limit = limit or float(np.nanmax(np.abs(list(maps.values())))) or 1
    scale: dict[str, Any] = {"cmap": DIVERGING, "vmin": -limit, "vmax": limit}
    columns = 6 if not signal.positions else 2 if len(maps) == 4 else 3
    single = len(maps) == 1
    size = (
        {"height": 2.3, "width": 4.4}
        if single
        else {"height": 1.6 if signal.positions else 1.4, "width": min(WIDTH, 1 + 2.4 * len(maps))}
    )
    figure, axes = panels(len(maps), columns, **size)
    for panel, (title, values) in zip(axes, maps.items(), strict=True):
        if signal.positions:
            image = style.array_map(panel, values, signal.positions, **scale)
            if len(maps) % columns == 0:
                panel.label_outer()
        else:
            image = style.scalp_map(panel, values, signal.channels, **scale)
        lines = [label(part, 22 if signal.positions else 13) for part in title.split(": ", 2)]
        panel.set_title("\n".join(lines), fontsize=8.5)
    figure.colorbar(image, ax=axes, label=what)
    return figure


def _bars(channels: Mapping[str, float], bands: Mapping[str, float]) -> Figure:
    if len(channels) > MOST_BARS:
        channels = dict(sorted(channels.items(), key=lambda item: -item[1])[:MOST_BARS])
    parts = {"Channel": channels} | ({"Band (Hz)": bands} if bands else {})
    widths = [max(len(each), 4) if axis == "Channel" else 7 + len(channels) / 6 for axis, each in parts.items()]
    figure, axes = panels(len(parts), height=2.4, width=min(WIDTH, 2.5 + 0.3 * sum(widths)), width_ratios=widths)
    for panel, (axis, shares) in zip(axes, parts.items(), strict=True):
        panel.bar(range(len(shares)), 100 * np.array(list(shares.values()), float))
        names = list(shares) if axis == "Channel" else [name.removesuffix(" Hz").replace("-", "–") for name in shares]
        style.name_ticks(panel, "x", names)
        panel.axhline(0, color="black", linewidth=0.6)
        panel.set(xlabel=axis, xlim=(-0.7, len(shares) - 0.3))
    axes[0].set_ylabel(SHARE)
    return figure
