"""`python train.py +experiment=NAME` is `bcidl train +experiment=NAME`."""

import sys

from bcidl.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
