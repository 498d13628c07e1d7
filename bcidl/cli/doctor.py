"""Check this machine: versions, driver, devices, SLURM, W&B and the cache, and a short fit on each device.

bcidl doctor
srun --partition=gpu --gpus=1 bcidl doctor

Each family of models is fitted to simulated signals on the CPU and on each GPU, and the two are compared. The exit
status is 0 if training will work on every device that is there, and otherwise 1.
"""

import argparse

from bcidl.terminal import print_table, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="fit only one network on each device, and export none")


def run(arguments: argparse.Namespace) -> int:
    from bcidl.launch.processes import prepare_process

    prepare_process()
    from bcidl.api.doctor import machine

    findings = machine.survey()
    print_table([[finding.name, finding.text] for finding in findings])
    problems = [f"{finding.name}: {finding.text}" for finding in findings if finding.is_problem]
    if not any(finding.is_problem and finding.name == "imports" for finding in findings):
        from bcidl.api.doctor import fits

        cases, devices = fits.CASES[:1] if arguments.quick else fits.CASES, fits.devices()
        say("\nShort fits  [SIMULATED DATA]")
        width = max(len(case.name) for case in cases)
        for case in cases:
            for trial in fits.trials(case, devices):
                say(f"  {case.name:<{width}}   {trial.device.label:<8}{trial}")
                problems += [f"{case.name} on {trial.device.label}: {trial.problem}"] * bool(trial.problem)
    say("\n".join(["\nWhat to mend:", *(f"- {it}" for it in problems)]) if problems else "\nTraining will work here.")
    return int(bool(problems))
