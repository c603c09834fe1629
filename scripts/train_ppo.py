"""The same as `taoi train-ppo`."""

import sys

from taoi_lab.cli import main

if __name__ == "__main__":
    sys.exit(main(["train-ppo", *sys.argv[1:]]))
