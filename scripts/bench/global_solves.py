"""Print a run's global back-substitutions. Usage: python -m bench.global_solves OUT.h5"""

import sys
from pathlib import Path

from glpatch.results.storage.hdf5 import get_json, opened

if __name__ == "__main__":
    with opened(Path(sys.argv[1])) as file:
        print(get_json(file, "record")["history"][-1]["global_solves"])
