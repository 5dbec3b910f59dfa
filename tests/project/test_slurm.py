"""The batch scripts, with stand-ins for SLURM's commands."""

import os
import signal
import subprocess

import pytest

from support import ROOT

JOB = """
trap 'echo saved; exit "$STATUS"' USR1 TERM
echo "started $$ $*"
[ "$LASTS" ] || exit "$STATUS"
while sleep 0.05; do :; done
"""


@pytest.fixture
def sbatch(tmp_path):
    commands = {"srun": JOB, "mpiexec": JOB, "squeue": 'echo "$LEFT"', "scontrol": 'echo "$@"'}
    for name, text in commands.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)

    def start(script, status, left="4:00:00", lasts=""):
        environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_JOB_ID": "7", "SLURM_NTASKS": "2"}
        environment |= {"STATUS": str(status), "LEFT": left, "LASTS": lasts}
        command = ["bash", ROOT / "slurm" / script, "case.toml"]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)

    return start


@pytest.mark.parametrize("script", ["one-node.sbatch", "several-nodes.sbatch", "requeue.sbatch"])
@pytest.mark.parametrize("status", [0, 1, 2, 3])
def test_the_status_is_the_runs(sbatch, script, status):
    job = sbatch(script, status, left="1-08:09:08")
    printed = job.communicate(timeout=30)[0]
    assert job.returncode == status and "requeue" not in printed
    assert script == "one-node.sbatch" or "--kill-on-bad-exit=0 --wait=" in printed


def test_sigterm_to_the_batch_script_reaches_mpiexec(sbatch):
    job = sbatch("one-node.sbatch", 1, lasts="yes")
    job.stdout.readline()
    job.terminate()
    assert job.communicate(timeout=30)[0] == "saved\n" and job.returncode == 1


def test_sigterm_to_the_batch_script_waits_for_the_ranks(sbatch):
    job = sbatch("several-nodes.sbatch", 1, lasts="yes")
    step = int(job.stdout.readline().split()[1])
    job.terminate()
    os.kill(step, signal.SIGTERM)
    assert job.communicate(timeout=30)[0] == "saved\n" and job.returncode == 1


@pytest.mark.parametrize(("status", "requeued"), [(1, True), (3, False)])
def test_a_short_job_runs_until_near_its_limit(sbatch, status, requeued):
    job = sbatch("requeue.sbatch", status, left="0:01", lasts="yes")
    printed = job.communicate(timeout=30)[0]
    assert "saved" in printed and ("requeue 7" in printed) == requeued and job.returncode == status
