"""The same as `taoi train-classifier`."""

import sys

from taoi_lab.cli import launch

if __name__ == "__main__":
    sys.exit(launch("train-classifier"))
