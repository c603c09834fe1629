"""The same as `taoi train-ppo`."""

import sys

from taoi_lab.cli import launch

if __name__ == "__main__":
    sys.exit(launch("train-ppo"))
