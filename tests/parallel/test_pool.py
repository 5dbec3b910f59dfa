"""These run on every rank, under `mpiexec -n N pytest --only-mpi`."""

import time

from mpi4py import MPI

import numpy as np
import pytest

from glpatch.common.errors import GlpatchError, InputError
from glpatch.parallel.mpi import collectively

pytestmark = pytest.mark.mpi(min_size=2)


def gather(worker, tasks):
    def job(pool):
        pool.employ(worker, send=False)
        for ticket, task in enumerate(tasks):
            pool.submit(ticket, 0, task)
        answers = {}
        while len(answers) < len(tasks):
            if finished := pool.collect():
                answers[finished[0]] = finished[1]
        return [answers[ticket] for ticket in range(len(tasks))]

    return collectively(job, lambda: worker)


def test_every_rank_works_and_gets_the_result():
    def worker(task):
        time.sleep(0.002)
        return task**2, MPI.COMM_WORLD.rank

    squares, ranks = zip(*gather(worker, range(40)), strict=True)
    assert list(squares) == [task**2 for task in range(40)]
    assert set(ranks) == set(range(MPI.COMM_WORLD.size))


def test_large_messages():
    answers = gather(lambda task: 2 * task, [np.full(1 << 20, float(i)) for i in range(8)])
    assert [answer.mean() for answer in answers] == list(range(0, 16, 2))


@pytest.mark.parametrize("failing", [0, -1])
@pytest.mark.parametrize("error", [InputError, ZeroDivisionError, SystemExit])
def test_an_error_on_one_rank_is_raised_on_all(failing, error):
    def worker(_):
        time.sleep(0.002)
        if MPI.COMM_WORLD.rank == failing % MPI.COMM_WORLD.size:
            raise error("the cause")

    with pytest.raises((error, GlpatchError), match="the cause"):
        gather(worker, range(20))
