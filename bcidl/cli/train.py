"""Cross-validate a decoder, report on it and export it.

bcidl train +experiment=quickstart
bcidl train study.yaml model=forest window.length=0.3
bcidl train study.yaml --multirun model=lda,cnn seed=0,1
"""

import argparse
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from bcidl.errors import UserError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("words", nargs="*", metavar="STUDY | +experiment=NAME | key=value")
    parser.add_argument("-m", "--multirun", action="store_true", help="one run for each combination of a,b values")
    parser.add_argument("--show", action="store_true", help="print the composed config, and stop")


def reword(words: list[str]) -> list[str]:
    """`wandb agent` writes --key=value."""
    return [word[2:] if re.match(r"--\+*[\w.]+=", word) else word for word in words]


def run(arguments: argparse.Namespace) -> int:
    from bcidl.config.composing import compose
    from bcidl.config.sweeps import sweep
    from bcidl.config.text import to_yaml

    commands = list(sweep(arguments.words)) if arguments.multirun else [arguments.words]
    configs = [compose(words) for words in commands]
    if arguments.show:
        print("---\n".join(map(to_yaml, configs)), end="")
        return 0
    # Libraries size their pools of threads as they load. Each job sets its own number later.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    from bcidl.api.training import train_as_command as train
    from bcidl.config.settings import Settings
    from bcidl.launch.outcomes import JobsFailed

    for config in configs:
        Settings.of(config)
    # A key may have no effect on one run of a sweep, and be there for another. W&B's agent starts each on its own.
    varying = [word for words in commands for word in words if any(word not in other for other in commands)]
    swept = [word.lstrip("+").partition("=")[0] for word in varying] + ["model"] * ("WANDB_SWEEP_ID" in os.environ)
    runs = list(zip(commands, configs, strict=True))
    for number, (words, config) in enumerate(runs):
        if config["out"] and sum(other["out"] == config["out"] for other in configs) > 1:
            out = str(Path(config["out"], str(number)))
            runs[number] = (
                [*(word for word in words if not word.startswith("out=")), f"out={out}"],
                config | {"out": out},
            )
    for words, config in runs if len(runs) > 1 else ():
        if config["cluster"]["name"] == "slurm" and config["cluster"].get("wait", True):  # all are queued first
            with suppress(UserError, JobsFailed):
                train(words, config | {"cluster": config["cluster"] | {"wait": False}}, swept)
    status = 0
    for words, config in runs:
        try:
            train(words, config, swept)
        except (UserError, JobsFailed) as error:  # the other runs of a sweep go on
            print(f"bcidl: {error}", file=sys.stderr)
            status = max(status, 2 if isinstance(error, UserError) else 1)
    return status
