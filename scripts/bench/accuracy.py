"""True error over tolerance, for ten seeds. Usage: python -m bench.accuracy CASE TOLERANCE"""

import io
import json
import sys
from contextlib import redirect_stdout
from pathlib import Path

import glpatch
from bench.processes import worst_error
from glpatch import cli

SEEDS, SAMPLES = 10, 200


def main(case: str, tolerance: str) -> None:
    output, ratios, solves = str(Path(case).with_suffix(".h5")), [], []
    for seed in map(str, range(SEEDS)):
        with redirect_stdout(io.StringIO()):
            if cli.main(["run", case, "-o", output, "--tolerance", tolerance, "--seed", seed]):
                sys.exit(f"seed {seed} did not reach {tolerance}")
        with redirect_stdout(printed := io.StringIO()):
            cli.main(["verify", output, "--samples", str(SAMPLES), "--seed", seed])
        ratios.append(worst_error(printed.getvalue()) / float(tolerance))
        solves.append(glpatch.load(output).local_solves)
    print(json.dumps({"ratios": ratios, "solves": solves}))


if __name__ == "__main__":
    main(*sys.argv[1:])
