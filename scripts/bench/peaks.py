"""The `glpatch` program, after which each rank prints its peak memory."""

import atexit
import os
import resource

from glpatch.__main__ import start


def _print_peak() -> None:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    os.write(1, f"rank {os.environ.get('PMI_RANK', 0)} peaked at {peak} MB\n".encode())


if __name__ == "__main__":
    atexit.register(_print_peak)
    start()
