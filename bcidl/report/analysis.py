"""The page of `bcidl analyze`: signal quality and physiology, with no decoder."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bcidl import storage
from bcidl.analysis.survey import survey
from bcidl.errors import listed
from bcidl.recording import Recording
from bcidl.report import physiology as draw
from bcidl.report.page import Page, Section
from bcidl.report.physiology import Result
from bcidl.report.style import unit_label


def write_analysis(
    recordings: Iterable[Recording], out: Path, *, title: str, simulated: bool, notes: Sequence[str] = ()
) -> Path:
    """Write analysis.html, analysis.json, figures/ and tables/ in `out`, and return the page's path.

    The recordings are raw and are read once, one at a time. Their events are the study's labelled trials.
    `notes` say what was assumed or left out in reading them.
    """
    found = survey(recordings)
    storage.write_json(out / "analysis.json", _rounded({"format": 1, "title": title, "simulated": simulated} | found))
    page = Page(title, "Signal quality and physiology of the raw recordings.", "Simulated" if simulated else "")
    _overview(page.section(), found, simulated)
    for note in notes:
        page.sections[0].warning(note)
    _quality(page.section("Signal quality"), found)
    for key, (heading, fill) in SECTIONS.items():
        section, results = page.section(heading), found["analyses"].get(key, {})
        for name, result in results.items():
            fill(section, name, found["streams"][name], result)
            for reason, count in result["skipped"].items():
                section.warning(f'This leaves out {count} of the recordings of stream "{name}". {reason}')
            if surplus := result.get("classes_left_out"):
                section.warning(
                    f"There are too many classes to show. Choose others in data.classes: {listed(surplus)}."
                )
    page.section("Left out").items(map(_why_left_out, found["left_out"]))
    return page.write(out / "analysis.html")


def _why_left_out(entry: Result) -> str:
    stream = f' (stream "{entry["stream"]}")' if "stream" in entry else ""
    return f"{SECTIONS[entry['analysis']][0]}{stream}. {entry['reason']}"


def _overview(section: Section, found: Result, simulated: bool) -> None:
    if simulated:
        section.warning("These recordings are simulated. They show how the simulator works, and nothing about people.")
    facts = {
        "Subjects": found["subjects"],
        "Recordings": found["recordings"],
        "Minutes": f"{found['seconds'] / 60:.1f}",
    }
    section.facts(facts | ({"Trials": sum(found["trials"].values())} if found["trials"] else {}))
    rows = [
        [name, stream["kind"], len(stream["channels"]), f"{stream['rate']:g}", unit_label(stream["unit"])]
        for name, stream in found["streams"].items()
    ]
    classes = listed(f"{label} ({count})" for label, count in found["trials"].items())
    caption = f"Trials by class: {classes}." if found["trials"] else ""
    section.table("streams", ["Stream", "Kind", "Channels", "Rate (Hz)", "Unit"], rows, caption)


def _quality(section: Section, found: Result) -> None:
    if not found["quality"]:
        section.paragraph("No recording has a flat, railed or duplicated channel, a gap, or strong mains hum.")
        return
    faults = sorted(found["quality"], key=lambda fault: -len(fault["recordings"]))
    rows = [[fault["problem"], len(fault["recordings"]), listed(fault["recordings"], 2)] for fault in faults]
    caption = "Flat and railed channels, and gaps, are left out of everything below."
    section.table("quality", ["Problem", "Recordings", "Which"], rows, caption)


def _spectra(section: Section, name: str, stream: Result, result: Result) -> None:
    caption = f'Power density of stream "{name}" (Welch, 1 s Hann segments), as a mean in dB over recordings.'
    levels = {channel: row.mean() for channel, row in zip(stream["channels"], result["decibels"], strict=True)}
    if len(ranked := sorted((name for name in levels if np.isfinite(levels[name])), key=levels.__getitem__)) > 1:
        caption += f" The strongest channel is {ranked[-1]}, and the weakest {ranked[0]}."
    section.figure(f"spectra-{name}", partial(draw.spectra, stream, result), caption)


def _erd(section: Section, name: str, stream: Result, result: Result) -> None:
    sites, classes, (start, stop) = result["sites"], result["classes"], result["during"]
    section.paragraph(
        f'Change in the power of stream "{name}" from a baseline {-result["baseline"][0]:g} to '
        f"{-result['baseline'][1]:g} s before the trials of all classes, by Morlet wavelets. A drop (ERD) is negative "
        f"and blue. The reference is {'the common average' if result['average_reference'] else 'as recorded'}. Trials "
        f"are pooled over subjects; {result['artefacts']} with an artefact are left out. Where a trial follows another "
        "without rest, that one is its baseline."
    )
    caption = f"Mean change from {start:g} to {stop:g} s. The nose is up, and the left hemisphere on the left."
    section.figure(f"erd-scalp-{name}", partial(draw.erd_scalp, stream, result), caption)
    section.figure(f"erd-curves-{name}", partial(draw.erd_curves, result), "Band power in the course of a trial.")
    section.figure(f"erd-maps-{name}", partial(draw.erd_maps, result), "Change in power by time and frequency.")
    lateral = next(iter(classes.values()))["laterality"] is not None
    header = [*(f"{site} (%)" for site in sites), *(["Laterality"] if lateral else [])]

    def cells(entry: Result, band: str) -> list[Any]:
        return [*entry["sites"][band], *([entry["laterality"][band]] if lateral else [])]

    rows = [
        [label, draw.band_name(result, band), entry["trials"], *cells(entry, band)]
        for label, entry in classes.items()
        for band in result["bands"]
    ]
    caption = (
        "The laterality index is (C4 − C3) / (|C3| + |C4|): 1 where power drops over the left hemisphere alone, "
        "−1 over the right alone, and 0 where both change alike."
    )
    caption = caption if lateral else "There is no laterality index: it needs the channels C3 and C4."
    section.table(f"erd-{name}", ["Class", "Band", "Trials", *header], rows, caption)
    if lateral and any(len(entry["subjects"]) > 1 for entry in classes.values()):
        caption = "The laterality index of each subject (dots), and their mean (bar)."
        section.figure(f"laterality-{name}", partial(draw.laterality, result), caption)


def _engagement(section: Section, name: str, stream: Result, result: Result) -> None:
    caption = (
        f"Minus theta (3–8 Hz) over beta (12–30 Hz) power at {listed(result['sites'], 6)}, in spans of 3 s "
        "(Wang et al., 2020): each subject's mean (dots), and the mean of those (bar). Higher is more engaged. "
        "Blinks lower it and a tense forehead raises it."
    )
    section.figure(f"engagement-{name}", partial(draw.engagement, result), caption)


def _coherence(section: Section, name: str, stream: Result, result: Result) -> None:
    caption = (
        f'Magnitude-squared coherence of EEG with rectified EMG ({len(result["muscles"])} channels of "{name}"), from '
        "0.5 s segments. Unrelated signals stay under the dashed line 95 % of the time. With several subjects, curves "
        "and limit are the means of each subject's own."
    )
    section.figure(f"coherence-{name}", partial(draw.coherence, result), caption)
    rows = []
    for label, entry in result["classes"].items():
        site, muscle, peak = np.unravel_index(np.nan_to_num(entry["values"]).argmax(), entry["values"].shape)
        where = f"{result['sites'][site]} – {result['muscles'][muscle]}, {result['frequencies'][peak]:g} Hz"
        highest, above = entry["values"][site, muscle, peak], 100 * entry["share_above_limit"]
        rows.append([label, entry["segments"], entry["limit"], above, highest, where])
    caption = (
        "About 5 % of all pairs and frequencies pass the limit by chance, so the highest of them usually does: "
        "judge by the share above it."
    )
    section.table(f"coherence-{name}", ["Class", "Segments", "Limit", "Above (%)", "Highest", "At"], rows, caption)


def _activation(section: Section, name: str, stream: Result, result: Result) -> None:
    classes = result["classes"]
    if len(classes) > 1:
        caption = f'Mean envelope of stream "{name}", as a share of each subject\'s 99th percentile on that channel.'
        section.figure(f"activation-{name}", partial(draw.activation, stream, result), caption)
    if result["correlations"]:
        caption = f'Correlation of each envelope of stream "{name}" with the other streams, as a mean over recordings.'
        section.figure(f"correlation-{name}", partial(draw.correlations, stream, result), caption)
    if len(stream["channels"]) < 2:
        section.paragraph(f'There is no co-contraction index for stream "{name}": it needs two channels.')
        return
    caption = (
        "Co-contraction index: the mean of the smaller of two envelopes, each scaled to its subject's 99th percentile. "
        "Classes count equally. It is 0 for muscles that never work together. "
        "Crosstalk raises it between neighbouring electrodes."
    )
    section.figure(f"co-contraction-{name}", partial(draw.co_contraction, stream, result), caption)
    rows = [[label, entry["co_contraction"]] for label, entry in classes.items()]
    section.table(f"co-contraction-{name}", ["Class", "Co-contraction"], rows, "The mean over all pairs of channels.")


def _gait(section: Section, name: str, stream: Result, result: Result) -> None:
    phases = ", ".join(f"{phase.replace('_', ' ')} at {start:.0f} %" for phase, start in result["phases"].items())
    caption = (
        f'Stream "{name}" from heel strike to heel strike: mean and standard deviation of {result["strides"]} strides. '
        f"Grey lines mark where the phases begin: {phases}."
    )
    if len(stream["channels"]) > draw.MOST_PANELS:
        caption += f" These are the first {draw.MOST_PANELS} channels; analysis.json has them all."
    section.figure(f"gait-{name}", partial(draw.gait, stream, result), caption)


SECTIONS: dict[str, tuple[str, Callable[[Section, str, Result, Result], None]]] = {
    "spectra": ("Spectra", _spectra),
    "erd": ("ERD/ERS and laterality", _erd),
    "engagement": ("Engagement", _engagement),
    "coherence": ("EEG–EMG coherence", _coherence),
    "activation": ("Muscle activation and co-contraction", _activation),
    "gait": ("Gait cycle", _gait),
}


def _rounded(value: Any) -> Any:
    """Five significant digits in arrays keep the file small."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return np.char.mod("%.5g", value).astype(float) if isinstance(value, np.ndarray) and value.size else value
