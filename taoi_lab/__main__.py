"""`python -m taoi_lab` is the `taoi` command."""

import sys

from taoi_lab.cli import launch

if __name__ == "__main__":
    sys.exit(launch())
