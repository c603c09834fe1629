"""The same as `taoi train-dqn`."""

import sys

from taoi_lab.cli import main

if __name__ == "__main__":
    sys.exit(main(["train-dqn", *sys.argv[1:]]))
