"""The same as `taoi compare`."""

import sys

from taoi_lab.cli import launch

if __name__ == "__main__":
    sys.exit(launch("compare"))
