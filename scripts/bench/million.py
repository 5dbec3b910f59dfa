"""The parts with a global model that ranks share."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

from bench import cases
from bench.processes import Facts, measured, timed, written

_TRUE_SAMPLES = 4


def _with_peaks(case: Path, ranks: int) -> Facts:
    run = timed("-m", "bench.peaks", "run", case, "-o", case.with_suffix(".h5"), ranks=ranks)
    print(run.printed, flush=True)
    peaks = sorted(re.findall(r"^rank (\d+) peaked at (\d+) MB", run.printed, re.MULTILINE))
    return {
        "unknowns": re.findall(r"([\d,]+) global unknowns", run.printed)[0],
        "seconds": run.seconds,
        "megabytes": [int(peak) for _, peak in peaks],
        "checked": float(re.findall(r"the checked error is (\S+) in", run.printed)[0]),
    }


def million(folder: Path, cells: int = 64) -> Facts:
    """A million global unknowns in 3D with 4 patches, on two ranks, at 1e-4."""
    case = written(folder, "million", cases.slab(cells), like=cases.SMALL_SOLID)
    run = _with_peaks(case, ranks=2)
    error = measured("iterated", case, case.with_suffix(".h5"), _TRUE_SAMPLES, ranks=2)
    return {"2": run | {"error": error}}


def memory(folder: Path, cells: int = 44) -> Facts:
    """Each rank's peak memory for a third of a million global unknowns, on 1, 2 and 4 ranks."""
    case = written(folder, "memory", cases.slab(cells), like=cases.SMALL_SOLID)
    # With more ranks than cores, one that waits must sleep.
    with patch.dict(os.environ, MPIR_CVAR_CH4_PROGRESS_THROTTLE="1"):
        return {str(ranks): _with_peaks(case, ranks) for ranks in (1, 2, 4)}


def table(facts: Facts) -> Iterator[list[str]]:
    yield ["Ranks", "Global unknowns", "Seconds", "Peak MB, by rank", "In all", "Checked error", "True error"]
    for ranks, run in facts.items():
        peaks = run["megabytes"]
        sizes = "; ".join(f"{peak:,}" for peak in peaks), f"{sum(peaks):,}"
        errors = f"{run['checked']:.1e}", f"{run['error']:.1e}" if "error" in run else "-"
        yield [ranks, run["unknowns"], f"{run['seconds']:.0f}", *sizes, *errors]
