"""The commands and the code on a page of the manual."""

import re
import shlex
import sys
import textwrap
from pathlib import Path

from bcidl import cli


def blocks(text, *languages):
    found = re.findall(r"^ *```(\w+)\n(.*?)^ *```", text, re.M | re.S)
    return [(language, textwrap.dedent(code)) for language, code in found if language in languages]


def commands(text):
    """On lines of their own, and in tables."""
    lines = re.findall(r"^ *((?:bcidl [a-z]+ |python train\.py ).*)", text.replace("\\\n", ""), re.M)
    lines = [line for line in lines if line.split()[1] in (*cli.COMMANDS, "train.py") and not line.endswith((".", ","))]
    lines = [line for line in lines if " [" not in line]  # a summary of usage
    lines += re.findall(r"\| `((?:bcidl train|python train\.py) [^`]*)`", text)
    return [
        shlex.split(re.split(r" [>|&]", line.replace("python train.py", "bcidl train"))[0], comments=True)[1:]
        for line in lines
    ]


def run_page(page):
    """From top to bottom, in the current folder. A block that begins with a file's name is written to that file."""
    names = {}
    for language, text in blocks(page, "python", "yaml", "bash"):
        if named := re.match(r"# (\w+\.(?:py|yaml))\n", text):
            Path(named[1]).write_text(text)
            sys.modules.pop(Path(named[1]).stem, None)
            sys.path.insert(0, str(Path.cwd()))
        elif language == "python":
            exec(text, names)
        else:
            for words in commands(text):
                assert cli.main([*words, *["cluster.workers=1"] * (words[0] == "train")]) == 0, words
