"""Planning the studies that `bcidl inspect` proposes.

Planning needs torch, which takes seconds to import. So a second process does it, and imports while this one reads.
"""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from bcidl.errors import UserError


def refusal(study: str, words: list[str]) -> str | None:
    """Why training would refuse this YAML with these key=value words, if it would."""
    from bcidl.config.composing import compose
    from bcidl.experiment.plan import make_plan

    with TemporaryDirectory() as folder:
        (file := Path(folder, "study.yaml")).write_text(study, encoding="utf-8")
        try:
            make_plan(compose([str(file), *words]), tried=False)
        except UserError as error:
            return str(error)
    return None


@contextmanager
def planner(notes: list[str]) -> Iterator[Callable[[str, list[str]], str | None]]:
    """`refusal`, wherever it is soonest. If the second process fails, every study passes, and `notes` says so."""
    if "torch" in sys.modules:
        yield refusal
        return
    code = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import serve; serve()"
    pipe = subprocess.PIPE
    child = subprocess.Popen([sys.executable, "-c", code], stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)

    def ask(study: str, words: list[str]) -> str | None:
        assert child.stdin and child.stdout
        with suppress(OSError, ValueError):
            child.stdin.write(json.dumps([study, words]).encode() + b"\n")
            child.stdin.flush()
            return json.loads(child.stdout.readline())
        notes.append("This study couldn't be planned here, so training may yet refuse it.")
        return None

    try:
        yield ask
    finally:
        child.kill()
        with suppress(OSError):
            child.communicate()


def serve() -> None:
    """Answer each line of standard input, until it ends."""
    answers = sys.stdout
    with redirect_stdout(sys.stderr):
        import bcidl.experiment.plan  # noqa: F401

        for line in sys.stdin:
            print(json.dumps(refusal(*json.loads(line))), file=answers, flush=True)
