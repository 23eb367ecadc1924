"""The logarithmic score of held-out values, as a function of a coregionalised model's matrices.

There are many entries to fit, and often few sites to fit them to. Three penalties keep them in check.
- The primary's own variances stay near those of its own model, which was fitted with more care.
- Each part pays `shrinkage` times the share of the primary that the secondary variables explain in it.
- Some parts hardly show in a neighbourhood, and a slight cost on variance keeps those from growing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xvariography.automatic.joint.basis import Basis, Matrices
from xvariography.automatic.joint.sets import JointSets
from xvariography.fitting.likelihood.conditional import Likelihood, log_score
from xvariography.fitting.minimize.optimizer import Quadratic
from xvariography.fitting.minimize.semidefinite import minimize_quadratic, packed

_OF_SECONDARY = 400  # held-out values of each secondary variable
_MOST_STEPS = 20
_GAIN = 1.0  # Another step must promise to improve the score by this much.
_LEAST_SHARE = 0.05  # of a matrix that is left after one step, as the score is far from quadratic near zero
_BARRIER = 0.02  # how far above its minimum a step may end, per part and variable
_COST = 0.3  # the score that it costs to give a part as much variance as it starts with


class Fit(NamedTuple):
    """Matrices for some of the variables, and per fold the score there of all and of the primary."""

    variables: list[int]
    matrices: np.ndarray
    folds: list[Quadratic]
    primary: float


class Score:
    """The negative log score of some sets.

    `variances` are the primary's own, per part, and they count for `trust` times as much as the sets. Small
    data are held out several times over, so scores are scaled to the number of `distinct` values.
    """

    def __init__(
        self, sets: JointSets, basis: Basis, variances: np.ndarray, trust: float, distinct: int
    ) -> None:
        self._sets, self._basis = sets, basis
        self.weight = distinct / len(sets.folds)
        local = float(np.nanmean((sets.held.values - sets.neighbors[0].values[:, :1]) ** 2))
        errors, spreads = sets.only([0]).likelihood().errors(Matrices(basis, variances[:, None, None]))
        # The primary's own model was scaled to cover 95%, which with heavy tails is not its likeliest scale.
        self._variances = variances = variances * np.mean(errors[:, 0] ** 2 / spreads[:, 0])
        self._starts, self._costs = variances + 0.01 * local, _COST / (variances + local)
        self._latest: dict[tuple[int, ...], list[list[Likelihood]]] = {}
        alone = self._at([0], variances[:, None, None] + 1e-9 * local)
        self._information = trust * _total(alone.folds).hessian

    def start(self, variables: list[int]) -> Fit:
        """Every variable like the primary, and independent of it."""
        return self._at(variables, self._starts[:, None, None] * np.eye(len(variables)))

    def without(self, fit: Fit, variable: int) -> Fit:
        """The same matrices, less one variable."""
        rows = [row for row, number in enumerate(fit.variables) if number != variable]
        return self._at([fit.variables[row] for row in rows], fit.matrices[:, rows][:, :, rows])

    def descend(self, best: Fit, shrinkage: float) -> Fit:
        """Fisher scoring, in steps that keep every matrix positive definite."""
        for _ in range(_MOST_STEPS):
            penalty = self._penalty(best.matrices, shrinkage)
            here = _total([*best.folds, penalty])
            step = _step(here, best.matrices)
            if _predicted(here, step) > here.value - _GAIN:
                break
            for share in (1.0, 0.4, 0.1):
                trial = self._at(best.variables, best.matrices + share * step)
                if _total(trial.folds).value + _predicted(penalty, share * step) < here.value:
                    break
            else:
                break
            best = trial
        return best

    def validate(self, fit: Fit, shrinkage: float) -> tuple[float, np.ndarray]:
        """The primary's score and standardised errors, each under matrices that its fold had no part in.

        Those are taken to be one step from a fit to all the folds.
        """
        penalty, found = self._penalty(fit.matrices, shrinkage), []
        for number, (primary, *_) in enumerate(self._likelihoods(fit.variables)):
            others = _total([*fit.folds[:number], *fit.folds[number + 1 :], penalty])
            found.append(primary.errors(Matrices(self._basis, fit.matrices + _step(others, fit.matrices))))
        errors, variances = (np.vstack(each)[:, :1] for each in zip(*found, strict=True))
        value = log_score(errors, variances, np.full(len(errors), self.weight)).value
        return value, np.ravel(errors / np.sqrt(variances))

    def losses(self, fit: Fit) -> np.ndarray:
        """About how much worse the score would be without each part."""
        here = _total([*fit.folds, self._penalty(fit.matrices, 0.0)])
        steps = (-fit.matrices * chosen[:, None, None] for chosen in np.eye(len(fit.matrices)))
        return np.array([_predicted(here, step) - here.value for step in steps])

    def _at(self, variables: list[int], matrices: np.ndarray) -> Fit:
        model = Matrices(self._basis, matrices)

        def score(likelihood: Likelihood) -> Quadratic:
            return log_score(*likelihood.errors(model), np.full(likelihood.size, self.weight))

        scores = [list(map(score, fold)) for fold in self._likelihoods(variables)]
        return Fit(variables, matrices, list(map(_total, scores)), sum(fold[0].value for fold in scores))

    def _likelihoods(self, variables: list[int]) -> list[list[Likelihood]]:
        """Per fold, those of each variable. They take much memory, so only the latest are kept."""
        if tuple(variables) not in self._latest:
            sets = self._sets.only(variables)
            every = [sets, *(sets.of_secondary(row, _OF_SECONDARY) for row in range(1, len(variables)))]
            folds = [[own.take(own.folds == fold) for own in every] for fold in np.unique(sets.folds)]
            self._latest = {
                tuple(variables): [[s.likelihood() for s in fold if len(s.folds)] for fold in folds]
            }
        return self._latest[tuple(variables)]

    def _penalty(self, matrices: np.ndarray, shrinkage: float) -> Quadratic:
        """The penalties near some matrices. The share explained is bᵀ S⁻¹ b / a, with a and S held fixed."""
        size = matrices.shape[1]
        x, entries = packed(matrices), size * (size + 1) // 2
        hessian, center = np.zeros((len(x), len(x))), np.zeros(len(x))
        hessian[::entries, ::entries], center[::entries] = self._information, self._variances
        crossed = np.flatnonzero(np.tril_indices(size)[1] == 0)[1:]
        for part, matrix in enumerate(matrices):
            own = np.ix_(part * entries + crossed, part * entries + crossed)
            hessian[own] = 2 * shrinkage * np.linalg.inv(matrix[1:, 1:]) / matrix[0, 0]
        slope, costs = hessian @ (x - center), packed(self._costs[:, None, None] * np.eye(size))
        return Quadratic(float(0.5 * slope @ (x - center) + costs @ x), slope + costs, hessian)


def _total(terms: Sequence[Quadratic]) -> Quadratic:
    return Quadratic(*(np.sum(each, axis=0) for each in zip(*terms, strict=True)))


def _step(here: Quadratic, matrices: np.ndarray) -> np.ndarray:
    room = (1 - _LEAST_SHARE) * matrices
    return minimize_quadratic(here.gradient, here.hessian, room, _BARRIER * room[..., 0].size) - room


def _predicted(here: Quadratic, step: np.ndarray) -> float:
    x = packed(step)
    return float(here.value + x @ (here.gradient + 0.5 * here.hessian @ x))
