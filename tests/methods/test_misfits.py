"""An expansion that stalls is judged by true solves where it differs from the reduced model."""

import numpy as np

from glpatch.methods import misfits
from glpatch.methods.global_local.reduced_fit import ReducedFit
from support import SMALL, distances


def stall_at_one_point(monkeypatch):
    """Have the reduced model seem to differ from its expansion by 100% at one confirming point."""
    fit = ReducedFit.fit

    def stalled(self, *arguments):
        expansion = fit(self, *arguments)
        self.misfits.squares[self.misfits.weights.argmax()] = 1
        self.error = np.sqrt(np.average(self.misfits.squares, weights=self.misfits.weights))
        self.stalled = True
        return expansion

    monkeypatch.setattr(ReducedFit, "fit", stalled)


def test_a_wild_reduced_model_does_not_condemn_a_sound_expansion(bench, monkeypatch):
    reference = bench.run(SMALL, "--method", "monolithic", "--tolerance", 1e-4)
    stall_at_one_point(monkeypatch)
    assert distances(bench.run(SMALL, "--tolerance", 1e-3), reference).max() < 1e-3


def test_a_misfit_that_true_solves_confirm_ends_the_run(bench, monkeypatch):
    stall_at_one_point(monkeypatch)
    monkeypatch.setattr(misfits, "_true_squares", lambda setting, check, germs: np.ones(len(germs)))
    bench.run(SMALL, "--tolerance", 1e-3, status=3)
    assert "the expansion stalls" in bench.printed
