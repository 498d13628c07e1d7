"""Run the experiments on the public recordings, and print the tables of docs/results.md.

    python scripts/accuracy.py [NAME ...] [--seeds N] [--out FOLDER]    # each experiment, beside its floor
    python scripts/accuracy.py [NAME ...] --auto                        # a linear model, a network and model=auto

It needs the datasets in $BCIDL_DATA. Finished runs are reused. It exits with status 1 if a floor is missed.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from statistics import mean

# Each run's metric, its floor, and the best score of untuned linear models, forests and small CNNs.
RUNS = {
    "eegmmidb_csp": ("accuracy", 0.62, 0.650),
    "eegmmidb_pooled": ("accuracy", 0.69, 0.706),
    "eegmmidb_eegnet": ("accuracy", 0.71, 0.744),
    "ssvep_exo": ("accuracy", 0.78, 0.766),
    "muse_p300": ("auc", 0.75, 0.753),
    "muse_forest": ("balanced_accuracy", 0.58, 0.667),
    "myo_cnn": ("accuracy", 0.965, 0.983),
    "myo_one_cycle": ("accuracy", 0.95, 0.940),
    "myo_transfer": ("accuracy", 0.983, 0.983),
    "ninapro_cnn_lstm": ("balanced_accuracy", 0.74, 0.763),
    "ninapro_cnn_lstm model=sequence": ("balanced_accuracy", 0.84, 0.763),
    "ninapro_glove": ("r2", 0.64, 0.672),
    "ninapro_glove model=sequence": ("r2", 0.71, 0.672),
    "wrist_cwcnn": ("r2", 0.58, 0.714),
    "wrist_cwcnn model=sequence": ("r2", 0.80, 0.714),
    "flexemg_cnn": ("accuracy", 0.97, 1.0),
    "flexemg_transfer": ("accuracy", 0.9, None),
    "flexemg_transfer transfer=freeze_conv": ("accuracy", 0.9, None),
    "unibo_transfer": ("balanced_accuracy", 0.78, 0.775),
    "gait_torque": ("r2", 0.72, 0.765),
    "gait_phase": ("balanced_accuracy", 0.93, 0.945),
    "facial_words": ("balanced_accuracy", 0.79, 0.809),
    "emg_fmg_fusion": ("balanced_accuracy", 0.69, 0.721),
}
# For each protocol: the words that give its linear model, and its best network.
COMPARED = {
    "eegmmidb_csp": ("", "model=eegnet fit.batch_size=32 trainer.max_epochs=30"),
    "eegmmidb_eegnet": ("model=lda", ""),
    "ssvep_exo": ("", "model=eegnet fit.batch_size=32 trainer.max_epochs=30"),
    "muse_p300": ("", "model=eegnet fit.batch_size=32 trainer.max_epochs=30"),
    "muse_forest": ("model=lda", "model=eegnet fit.batch_size=32 trainer.max_epochs=30"),
    "myo_cnn": ("model=lda", "+experiment=myo_transfer"),
    "myo_one_cycle": (
        "transfer=none data.select={group:[Evaluation]}",
        "model=cnn fit.batch_size=128 trainer.max_epochs=12",
    ),
    "ninapro_cnn_lstm": ("model=lda", "model=sequence"),
    "ninapro_glove": ("model=ridge", "model=sequence"),
    "wrist_cwcnn": ("model=ridge", "model=sequence"),
    "flexemg_cnn": ("model=lda", ""),
    "unibo_transfer": ("model=lda transfer=pooled transfer.source={select:{day:[1]}}", ""),
    "gait_torque": ("model=ridge", "model=cnn"),
    "gait_phase": ("model=lda", "model=cnn"),
    "facial_words": ("", "model=cnn"),
    "emg_fmg_fusion": ("model=lda", "model=fusion"),
}


def results_of(words: list[str], folder: Path) -> dict:
    """`words` begin with an experiment's name, which a later +experiment=NAME replaces."""
    name = next((word.partition("=")[2] for word in words if word.startswith("+")), words[0])
    settings = [word for word in words[1:] if not word.startswith("+")]
    out = folder / "-".join([name, *settings])
    command = [sys.executable, "-m", "bcidl", "train", f"+experiment={name}", f"out={out}", *settings]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return json.loads((out / "results.json").read_text())


def print_row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def title_of(metric: str) -> str:
    return metric.replace("_", " ").replace("r2", "R²").replace("auc", "AUC")


def beside_floor(run: str, seeds: int, folder: Path) -> bool:
    metric, floor, yardstick = RUNS[run]
    every = [results_of([*run.split(), *[f"seed={seed}"] * bool(seed)], folder) for seed in range(seeds)]
    score, low, high = (mean(each["metrics"][metric][key] for each in every) for key in ("mean", "low", "high"))
    arms = [arm for arm, summary in every[0]["baselines"].items() if metric in (summary or {})]
    others = (f"{arm} {mean(each['baselines'][arm][metric]['mean'] for each in every):.3f}" for arm in arms)
    print_row(
        f"`{run}`",
        title_of(metric),
        f"**{score:.3f}** ({low:.2f} to {high:.2f})",
        str(seeds),
        ", ".join(others),
        f"{floor:g}" + " missed" * (score < floor),
        f"{yardstick:.3f}" if yardstick else "",
    )
    return score >= floor


def compared(name: str, folder: Path) -> None:
    metric = RUNS[name][0]
    runs = (results_of([name, *words.split()], folder) for words in (*COMPARED[name], "model=auto"))
    print_row(f"`{name}`", title_of(metric), *(f"{each['metrics'][metric]['mean']:.3f}" for each in runs))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="experiments; by default, all")
    parser.add_argument("--auto", action="store_true", help="a linear model, a network and model=auto")
    parser.add_argument("--seeds", type=int, default=1, help="the mean of so many")
    parser.add_argument("--out", type=Path, default=Path("runs/accuracy"))
    options = parser.parse_args()
    known = COMPARED if options.auto else RUNS
    if unknown := set(options.names) - set(known):
        parser.error(f"there is no row for {unknown.pop()}")
    chosen = [run for run in known if not options.names or {run, run.split()[0]} & set(options.names)]
    if options.auto:
        print("| protocol of | metric | linear | network | `auto` |\n|" + "---|" * 5)
        for name in chosen:
            compared(name, options.out)
        return 0
    print("| run | metric | score (95 % interval) | seeds | beside | floor | yardstick |\n|" + "---|" * 7)
    return int(not all([beside_floor(run, options.seeds, options.out) for run in chosen]))  # noqa: C419


if __name__ == "__main__":
    sys.exit(main())
