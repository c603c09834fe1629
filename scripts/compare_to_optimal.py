"""The same as `taoi compare`."""

import sys

from taoi_lab.cli import main

if __name__ == "__main__":
    sys.exit(main(["compare", *sys.argv[1:]]))
