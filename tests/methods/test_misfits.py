"""An expansion that stalls is judged by true solves where it differs from the reduced model."""

from glpatch.methods.global_local.reduced_fit import ReducedFit
from glpatch.methods.validation import Validator
from support import SMALL, distances


def test_a_wild_reduced_model_costs_a_true_solve_and_does_not_condemn_the_expansion(bench, monkeypatch):
    reference = bench.run(SMALL, "--method", "monolithic", "--tolerance", 1e-4)
    fit = ReducedFit.fit
    solve = Validator._solve
    wild = []
    solved = []

    def stalled(self, *arguments):
        expansion = fit(self, *arguments)
        row = self.confirming.weights.argmax()
        self.misfits[row] = 1e3
        self.stalled = True
        wild.append(self.confirming.germs[row].tolist())
        return expansion

    def watched(self, germs, weights):
        solved.extend(germs.tolist())
        return solve(self, germs, weights)

    monkeypatch.setattr(ReducedFit, "fit", stalled)
    monkeypatch.setattr(Validator, "_solve", watched)
    assert distances(bench.run(SMALL, "--tolerance", 1e-3), reference).max() < 1e-3
    assert wild[-1] in solved
