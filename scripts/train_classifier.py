"""The same as `taoi train-classifier`."""

import sys

from taoi_lab.cli import main

if __name__ == "__main__":
    sys.exit(main(["train-classifier", *sys.argv[1:]]))
