"""Each failure is caused for real."""

import os
import re
import shutil
import signal

import h5py
import numpy as np
import pytest

import glpatch
from support import SMALL, edited, process


def test_a_sample_with_no_solution_is_reported_and_spares_the_old_result(bench):
    bench.run(SMALL)
    before = bench.output.read_bytes()
    message = bench.fails(edited(SMALL, '"r * chi * u**3"', '"-30 * r**12 * exp(u)"'), status=1)
    assert "patch '" in message and re.search(r"r = 0\.[789]", message) and "continuation" in message
    assert bench.output.read_bytes() == before


@pytest.mark.parametrize("method", ["global-local", "paper", "monolithic", "monte-carlo"])
@pytest.mark.parametrize("limit", [("--max-solves", 150), ("--max-seconds", 1e-6)])
def test_a_limit_leaves_the_best_result(bench, method, limit):
    result = bench.run(SMALL, "--tolerance", 1e-9, "--method", method, *limit, status=3)
    assert not result.converged and "not reached" in bench.printed
    assert np.isfinite(result.mean([[1, 2]])).all()


def test_a_run_that_is_cut_short_at_once_gives_no_statistics(bench):
    result = bench.run(SMALL, "--max-seconds", 1e-6, status=3)
    assert result.local_solves < 20  # the limit of the quantity gets none
    assert "none are given" in bench.printed and "P(probe" not in bench.printed
    assert "none are given" in bench.command("export", bench.output, "-o", bench.folder / "a.csv", status=2)
    bench.command("report", bench.output, "-o", bench.folder / "a.html")
    assert "none are given" in (bench.folder / "a.html").read_text(encoding="utf-8")


def test_an_unwritable_output_is_found_at_the_start(bench):
    bench.case.write_text(SMALL)
    for output in (bench.folder / "absent/out.h5", bench.folder, bench.case):
        message = bench.command("run", bench.case, "-o", output, status=2)
        assert "cannot write" in message and "iteration" not in message
    assert bench.case.read_text() == SMALL


def test_a_full_disk_spares_the_old_result(bench):
    bench.run(SMALL)
    before = bench.output.read_bytes()
    # The cap is set once MPI has started, since MPI makes large files of its own.
    script = "import glpatch.cli.run, glpatch.cli, resource, signal, sys\n"
    script += "signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
    script += (
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({len(before) // 4},) * 2)\nsys.exit(glpatch.cli.main())"
    )
    ended = process("-c", script, "run", bench.case, "-o", bench.output)
    assert ended.returncode == 1 and "cannot write" in ended.stderr and "Traceback" not in ended.stderr
    assert bench.output.read_bytes() == before
    assert sorted(path.name for path in bench.folder.iterdir()) == ["case.toml", "out.h5"]


def test_a_killed_compilation_is_recovered_from(bench):
    bench.case.write_text(SMALL.partition("[[patch]]")[0])
    killer, environment = bench.folder / "cc", os.environ | {"XDG_CACHE_HOME": str(bench.folder / "cache")}
    killer.write_text("#!/bin/sh\nkill -9 $PPID\n")
    killer.chmod(0o755)
    arguments = "-m", "glpatch", "check", bench.case
    assert process(*arguments, env=environment | {"CC": str(killer)}).returncode == -signal.SIGKILL
    assert list(bench.folder.glob("cache/**/*.c"))
    assert process(*arguments, env=environment).returncode == 0


def test_damaged_and_newer_files(bench):
    bench.run(SMALL)
    data, other = bench.output.read_bytes(), bench.folder / "other.h5"
    with h5py.File(bench.output) as file:
        inside = file["regions/1/shapes"].id.get_chunk_info(0).byte_offset + 11
    for damaged in (
        b"",
        data[: len(data) // 2],
        data[:inside] + bytes([data[inside] ^ 4]) + data[inside + 1 :],
    ):
        other.write_bytes(damaged)
        assert "damaged" in bench.command("report", other, status=2)
    with h5py.File(shutil.copy(bench.output, other), "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(glpatch.InputError, match="version 99.*Upgrade"):
        glpatch.load(other)
    assert "version 99" in bench.command("run", bench.case, "-o", other, "--resume", status=2)


BAR = """
[variables]
k = { law = "uniform", lower = 1, upper = 2 }
[domain]
mesh = { box = [[0, 0], [3, HEIGHT]], cells = [12, 2] }
diffusion = 1
boundary = [{ on = "xmin", value = 0 }, { on = "xmax", flux = 1 }]
[[patch]]
name = "p"
mesh = { box = [[1, 0], [2, HEIGHT]], refine = 2 }
diffusion = "where(abs(x - 1.5) < 0.25, CONTRAST * k, 1)"
[[quantity]]
name = "end"
point = [3, 0]
"""


@pytest.mark.parametrize(("height", "contrast"), [(1e-4, 1), (1, 1e-9)])
def test_an_ill_conditioned_bar_is_solved(bench, height, contrast):
    result = bench.run(edited(BAR, "HEIGHT", str(height), "CONTRAST", str(contrast)))
    assert result.mean([[3, 0]]) == pytest.approx(2.5 + 0.5 * np.log(2) / contrast, rel=1e-4)
