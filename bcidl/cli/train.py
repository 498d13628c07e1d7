"""Cross-validate a decoder, report on it and export it.

bcidl train +experiment=quickstart
bcidl train study.yaml model=forest window.length=0.3
bcidl train --multirun +experiment=myo_cnn,flexemg_cnn model=lda,cnn seed=0,1
"""

import argparse
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from bcidl.errors import UserError, require, unknown

_FLAGS = ("--multirun", "--show", "--cfg", "--package", "--resolve", "--info", "--help", "--run")
_PATH_FLAGS = ("--config-dir", "--config-path", "--config-name")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "words",
        nargs="*",
        metavar="STUDY | +experiment=NAME | key=value",
        help="a study file or a built-in experiment, and changes to it",
    )
    parser.add_argument("-m", "--multirun", action="store_true", help="one run for each combination of a,b values")
    parser.add_argument("--show", action="store_true", help="print the composed config, and stop")
    hydra = parser.add_argument_group("as in Hydra")
    hydra.add_argument("-c", "--cfg", choices=("job", "all", "hydra"), help="as --show; hydra: only where it runs")
    hydra.add_argument("-p", "--package", metavar="SECTION", help="with --cfg, print this section alone")
    hydra.add_argument(
        "-cd", "--config-dir", "-cp", "--config-path", action="append", default=[], metavar="FOLDER",
        help="also look here for options, as in FOLDER/model/NAME.yaml",
    )  # fmt: skip
    hydra.add_argument("-cn", "--config-name", metavar="NAME", help="the study NAME.yaml, in that folder or here")
    hydra.add_argument("--resolve", "--run", "-r", action="store_true", help=argparse.SUPPRESS)  # as it always does
    hydra.add_argument("-i", "--info", nargs="?", const="all", help=argparse.SUPPRESS)


def reword(words: list[str]) -> list[str]:
    """With key=value for what `wandb agent` writes."""
    from bcidl.config.agent import as_settings

    return as_settings(words, _FLAGS + _PATH_FLAGS, "WANDB_SWEEP_ID" in os.environ)


def run(arguments: argparse.Namespace) -> int:
    from bcidl.launch.processes import prepare_process

    prepare_process()
    from bcidl.config.composing import compose
    from bcidl.config.options import study_named
    from bcidl.config.sweeps import sweep

    require(
        not arguments.info,
        "For --info, type `bcidl train --cfg job ...` to see the config, `bcidl list` to see the options, or "
        "`bcidl doctor` to see the versions.",
    )
    require(arguments.cfg or not arguments.package, "--package goes with --cfg job.")
    words = [*(f"--config-dir={folder}" for folder in arguments.config_dir), *arguments.words]
    if arguments.config_name:
        words = [*study_named(arguments.config_name, list(map(Path, arguments.config_dir))), *words]
    commands = list(sweep(words)) if arguments.multirun else [words]
    configs = [compose(own, number=n if arguments.multirun else None) for n, own in enumerate(commands)]
    if arguments.show or arguments.cfg:
        print("---\n".join(_shown(config, arguments.cfg, arguments.package) for config in configs), end="")
        return 0
    return _train(commands, configs)


def _shown(config: dict[str, Any], part: str | None, package: str | None) -> str:
    from bcidl.config.text import to_yaml

    shown: Any = {key: config[key] for key in ("out", "cluster")} if part == "hydra" else config
    for key in package.split(".") if package and package != "_global_" else ():
        if not isinstance(shown, dict) or key not in shown:
            raise unknown("The config", "section", key, shown if isinstance(shown, dict) else ())
        shown = shown[key]
    return to_yaml(shown)


def _train(commands: list[list[str]], configs: list[dict[str, Any]]) -> int:
    from bcidl.api.training import train_as_command as train
    from bcidl.config.settings import Settings
    from bcidl.launch.outcomes import JobsFailed

    for config in configs:
        Settings.of(config)
    # A key may have no effect on one run of a sweep, and be there for another. W&B's agent starts each on its own.
    varying = [word for words in commands for word in words if any(word not in other for other in commands)]
    swept = [word.lstrip("+").partition("=")[0] for word in varying] + ["model"] * ("WANDB_SWEEP_ID" in os.environ)
    runs = list(zip(commands, configs, strict=True))
    for number, (words, config) in enumerate(runs if len(runs) > 1 else ()):
        if out := config["out"]:
            out = str(Path(out, str(number))) if sum(other["out"] == out for other in configs) > 1 else out
            runs[number] = [*(it for it in words if not it.startswith("out=")), f"out={out}"], config | {"out": out}
    for words, config in runs if len(runs) > 1 else ():
        if config["cluster"]["name"] == "slurm" and config["cluster"].get("wait", True):  # all are queued first
            with suppress(UserError, JobsFailed):
                train(words, config | {"cluster": config["cluster"] | {"wait": False}}, swept)
    status, folders = 0, []
    for words, config in runs:
        try:
            folders.append(train(words, config, swept))
        except (UserError, JobsFailed) as error:  # the other runs of a sweep go on
            print(f"bcidl: {error}", file=sys.stderr)
            status = max(status, 2 if isinstance(error, UserError) else 1)
    if len(runs) > 1:
        from bcidl.api.comparing import sum_up

        parents = {config["out"] and Path(config["out"]).parent for _, config in runs}
        sum_up(folders, parents.pop() if len(parents) == 1 else None)
    return status
