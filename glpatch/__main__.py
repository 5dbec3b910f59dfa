"""The `glpatch` program."""

import gc
import sys

from glpatch.cli import main


def start() -> None:
    # The libraries' million objects live to the end. Searching them for garbage takes a tenth of a short run.
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    start()
