"""No command loses a file: neither another program's, nor another run's."""

import errno
import fcntl
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from matplotlib.figure import Figure

import glpatch
from glpatch.common import lock
from glpatch.common.files import beside
from glpatch.common.hdf5 import reading_hdf5
from glpatch.results import storage
from support import SMALL, edited, solved, wait_until_dead

QUICK = edited(SMALL, "limit = 0.74", "") + "[solver]\ntolerance = 1e-2"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    solved(folder := tmp_path_factory.mktemp("result"), QUICK)
    return folder / "out.h5"


def write_foreign(path):
    """Write what a user may have under that name, with the library that glpatch uses for it."""
    if path.suffix in (".png", ".jpg", ".svg", ".pdf"):
        Figure(figsize=(1, 1)).savefig(path)
    elif path.suffix == ".vtu":
        meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])], {"mean": np.ones(3)}).write(path)
    else:
        path.write_text("quantity,value\nglpatch,1\n")
    return path.read_bytes()


@pytest.mark.parametrize("suffix", [".csv", ".json", ".vtu", ".html", ".png", ".jpg", ".svg", ".pdf"])
def test_only_an_earlier_output_is_replaced_unasked(bench, result, suffix):
    path = bench.folder / f"mine{suffix}"
    if suffix in (".csv", ".json", ".vtu", ".html"):
        command = "report" if suffix == ".html" else "export", result, "-o", path
    else:
        command = "check", result.with_name("case.toml"), "--plot", path
    before = write_foreign(path)
    assert "--force" in bench.command(*command, status=2) and path.read_bytes() == before
    bench.command(*command, "--force")
    assert path.read_bytes() != before
    bench.command(*command)
    assert list(bench.folder.iterdir()) == [path]


def test_an_export_that_is_refused_writes_nothing(bench, result):
    shutil.copy(result, bench.output)
    write_foreign(bench.output.with_suffix(".csv"))
    assert "out.csv" in bench.command("export", bench.output, status=2)
    assert not bench.output.with_suffix(".vtu").exists()


@pytest.mark.parametrize("name", ["out", "out.previous", "out.checkpoint", "out.checkpoint.previous"])
@pytest.mark.parametrize("hdf5", [False, True])
def test_a_run_spares_foreign_files_under_all_its_names(bench, name, hdf5):
    path = bench.folder / f"{name}.h5"
    write_foreign(path)
    if hdf5:
        with h5py.File(path, "w") as file:
            file.attrs.update(format_version=1, note="input for glpatch")
    before = path.read_bytes()
    assert path.name in bench.fails(QUICK) and path.read_bytes() == before
    assert set(bench.folder.iterdir()) == {path, bench.case}


def test_a_run_replaces_when_told_and_clears_only_its_own_leavings(bench):
    write_foreign(bench.output)
    write_foreign(users := bench.folder / "out.h5.partial")
    beside(bench.output, "partial-0123").touch()
    assert bench.run(QUICK, "--force").converged
    assert set(bench.folder.iterdir()) == {bench.output, bench.case, users}


@pytest.fixture(params=["with locks", "without locks"])
def holder(request, bench, monkeypatch):
    """Another process that holds the output."""
    if request.param == "without locks":

        def unsupported(*_):
            raise OSError(errno.ENOLCK, "No locks available")

        monkeypatch.setattr(fcntl, "flock", unsupported)
    script = (
        "import pathlib, sys; from glpatch.common.lock import locked\n"
        "with locked(pathlib.Path(sys.argv[1])): print(flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, bench.output], **pipes) as process:
        process.stdout.readline()
        yield process


def test_a_second_run_is_refused_under_any_name_of_the_output(bench, holder):
    assert f"another run is writing it (process {holder.pid} on" in bench.fails(QUICK)
    (link := bench.folder / "link.h5").symlink_to(bench.output)
    assert "another run" in bench.command("run", bench.case, "-o", link, "--force", status=2)


@pytest.mark.parametrize("whole_host", [False, True])
def test_a_killed_run_does_not_block_the_next(bench, holder, monkeypatch, whole_host):
    monkeypatch.setattr(lock, "_STALE_SECONDS", 0.2)
    renewer = int(Path(f"/proc/{holder.pid}/task/{holder.pid}/children").read_text())
    if whole_host:
        os.kill(renewer, signal.SIGKILL)
    holder.kill()
    holder.wait()
    wait_until_dead(renewer)
    assert beside(bench.output, "lock").exists() == whole_host
    with lock.locked(bench.output):
        assert f"process {os.getpid()} " in beside(bench.output, "lock").read_text()
    assert not list(bench.folder.iterdir())


@pytest.mark.parametrize("checkpoints", [0, 2])
def test_a_full_disk_says_what_the_older_checkpoint_holds(bench, monkeypatch, checkpoints):
    syncs = []

    def fill_up(_):
        syncs.append(None)
        if len(syncs) > checkpoints:
            signal.raise_signal(signal.SIGTERM)
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fill_up)
    printed = bench.fails(QUICK + "\ncheckpoint_seconds = 0", status=1)
    assert "No space left" in printed and "so far" not in printed
    if checkpoints:
        held = len(storage.load_journal(bench.folder / "out.checkpoint.h5")[1])
        assert f"out.checkpoint.h5 holds {held} solve" in printed
    else:
        assert "could not be saved" in printed and "--resume" not in printed


def test_no_flipped_bit_in_the_global_heap_hangs_or_misleads(bench, result):
    data = result.read_bytes()
    heap = data.index(b"GCOL")
    refused = 0
    for bit in range(8 * 80):
        damaged = bytearray(data)
        damaged[heap + bit // 8] ^= 1 << bit % 8
        bench.output.write_bytes(damaged)
        try:
            with storage.opened(bench.output) as file:
                assert file.attrs["kind"] == "result"
        except glpatch.InputError as error:
            assert "damaged" in str(error)
            refused += 1
    assert refused > 300


def test_commands_call_a_damaged_heap_damaged(bench, result):
    data = bytearray(result.read_bytes())
    data[data.index(b"GCOL") + 24] ^= 64  # the size of the first string
    bench.output.write_bytes(data)
    assert "damaged" in bench.command("report", bench.output, status=2)
    assert "damaged" in bench.fails(QUICK, "--resume")
    assert bench.run(QUICK).converged and "damaged" in bench.printed


@pytest.mark.parametrize("sizes", [(8, 8), (4, 4)])
def test_sound_heaps_of_other_programs_are_read(tmp_path, sizes):
    texts = ["x" * int(length) for length in np.random.default_rng(0).integers(0, 6000, 60)]
    settings = h5py.h5p.create(h5py.h5p.FILE_CREATE)
    settings.set_sizes(*sizes)
    with h5py.File(h5py.h5f.create(bytes(tmp_path / "mesh.h5"), fcpl=settings)) as file:
        file["names"] = texts
    with reading_hdf5(tmp_path / "mesh.h5") as file:
        assert list(file["names"].asstr()) == texts


@pytest.mark.parametrize("command", ["report", "export", "verify"])
def test_a_case_in_place_of_a_result(bench, result, command):
    printed = bench.command(command, result.with_name("case.toml"), status=2)
    assert "is a case file" in printed and "glpatch run" in printed and "'case.h5'" in printed
