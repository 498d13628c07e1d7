"""Run the experiments on the public recordings, and print the tables of docs/results.md.

    python scripts/accuracy.py [NAME ...] [--auto] [--out FOLDER]

It needs the datasets in $BCIDL_DATA. Finished runs are reused. It exits with status 1 if a floor is missed.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

# Each experiment's metric, its floor, and the best score of untuned linear models, forests and small CNNs.
YARDSTICKS = {
    "eegmmidb_csp": ("accuracy", 0.62, 0.650),
    "eegmmidb_eegnet": ("accuracy", 0.71, 0.744),
    "myo_cnn": ("accuracy", 0.965, 0.973),
    "ninapro_cnn_lstm": ("balanced_accuracy", 0.74, 0.763),
    "ninapro_glove": ("r2", 0.64, 0.672),
    "wrist_cwcnn": ("r2", 0.58, 0.714),
    "flexemg_cnn": ("accuracy", 0.97, 1.0),
    "gait_torque": ("r2", 0.72, 0.765),
    "gait_phase": ("balanced_accuracy", 0.93, 0.945),
    "facial_words": ("balanced_accuracy", 0.79, 0.809),
    "muse_forest": ("balanced_accuracy", 0.58, 0.667),
    "emg_fmg_fusion": ("balanced_accuracy", 0.69, 0.721),
    "unibo_transfer": ("balanced_accuracy", 0.75, 0.775),
    "myo_transfer": ("accuracy", 0.965, 0.973),
    "flexemg_transfer": ("accuracy", 0.9, None),
}
AUTO = ("ninapro_cnn_lstm", "wrist_cwcnn", "gait_torque", "facial_words", "eegmmidb_csp")


def row(name: str, out: Path, words: list[str]) -> bool:
    began, fresh = time.perf_counter(), not out.exists()
    command = [sys.executable, "-m", "bcidl", "train", f"+experiment={name}", f"out={out}", *words]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    seconds, results = time.perf_counter() - began, json.loads((out / "results.json").read_text())
    metric, floor, yardstick = YARDSTICKS[name]
    score = results["metrics"][metric]
    others = {arm: summary[metric]["mean"] for arm, summary in results["baselines"].items() if summary}
    for point in results["protocols"].get("learning_curve", ())[:-1]:
        others[f"with {point['share']:.0%} of the calibration"] = point["metrics"][metric]["mean"]
    cells = [
        f"`{' '.join([name, *words])}`",
        metric.replace("_", " ").replace("r2", "R²"),
        f"**{score['mean']:.3f}** ({score['low']:.2f} to {score['high']:.2f})",
        ", ".join(f"{arm} {value:.3f}" for arm, value in others.items()),
        f"{floor:g}" + " missed" * (score["mean"] < floor),
        f"{yardstick:.3f}" if yardstick else "",
        f"{seconds:.0f} s" if fresh else "reused",
    ]
    print("| " + " | ".join(cells) + " |", flush=True)
    return score["mean"] >= floor


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--auto", action="store_true", help="with model=auto, on five of the protocols")
    parser.add_argument("--out", type=Path, default=Path("runs/accuracy"))
    options = parser.parse_args()
    if unknown := set(options.names) - set(YARDSTICKS):
        parser.error(f"there is no yardstick for {unknown.pop()}")
    print("| experiment | metric | score (95 % interval) | beside | floor | yardstick | time |\n|" + "---|" * 7)
    names, words = options.names or (AUTO if options.auto else YARDSTICKS), ["model=auto"] * options.auto
    reached = [row(name, options.out / (name + "-auto" * options.auto), words) for name in names]
    return int(not all(reached))


if __name__ == "__main__":
    sys.exit(main())
