"""Cross-validate a decoder, report on it and export it.

bcidl train +experiment=quickstart
bcidl train study.yaml model=forest window.length=0.3
bcidl train study.yaml --multirun model=lda,cnn seed=0,1
"""

import argparse
import os
import re
import sys

from bcidl.errors import UserError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("words", nargs="*", metavar="STUDY | +experiment=NAME | key=value")
    parser.add_argument("-m", "--multirun", action="store_true", help="one run for each combination of a,b values")
    parser.add_argument("--show", action="store_true", help="print the composed config, and stop")


def reword(words: list[str]) -> list[str]:
    """`wandb agent` writes --key=value."""
    return [word[2:] if re.match(r"--\+*[\w.]+=", word) else word for word in words]


def run(arguments: argparse.Namespace) -> int:
    from bcidl.experiment.config import compose, sweep
    from bcidl.experiment.text import to_yaml

    commands = list(sweep(arguments.words)) if arguments.multirun else [arguments.words]
    configs = [compose(words) for words in commands]
    if arguments.show:
        print("---\n".join(map(to_yaml, configs)), end="")
        return 0
    # Libraries size their pools of threads as they load. Each job sets its own number later.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    from bcidl.experiment.run import JobsFailed, train
    from bcidl.experiment.settings import Settings

    for config in configs:
        Settings.of(config)
    status = 0
    for number, (words, config) in enumerate(zip(commands, configs, strict=True)):
        if len(commands) > 1 and config["out"] and sum(other["out"] == config["out"] for other in configs) > 1:
            config = config | {"out": os.path.join(config["out"], str(number))}  # noqa: PTH118
            words = [*(word for word in words if not word.startswith("out=")), f"out={config['out']}"]
        try:
            train(words, config)
        except (UserError, JobsFailed) as error:  # the other runs of a sweep go on
            print(f"bcidl: {error}", file=sys.stderr)
            status = max(status, 2 if isinstance(error, UserError) else 1)
    return status
