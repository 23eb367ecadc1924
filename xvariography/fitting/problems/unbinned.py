"""Problems that are posed on the data themselves: raw pairs, and the likelihood."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from xvariography.bases.carried import with_drift
from xvariography.bases.drift import drift_columns
from xvariography.empirical.drift import without_drift
from xvariography.empirical.interactions.sums import BUDGET
from xvariography.empirical.interactions.table import measure_interactions
from xvariography.errors import XVariographyError
from xvariography.fitting.form.specification import Specification, read_options
from xvariography.fitting.least_squares.increments import usable
from xvariography.fitting.least_squares.pairs import pair_misfit
from xvariography.fitting.least_squares.sparse import fit_cautiously
from xvariography.fitting.likelihood.vecchia import vecchia_likelihood
from xvariography.fitting.minimize.diagnosis import finish
from xvariography.fitting.minimize.search import Effort, search
from xvariography.fitting.problems.keywords import FitKeywords
from xvariography.fitting.problems.prepared import Problem, detailed
from xvariography.geometry.lags import lag_bins
from xvariography.geometry.lattice import snap
from xvariography.geometry.observations import Observations
from xvariography.io.read.source import Source
from xvariography.models.base import Model
from xvariography.runtime.counts import generator

_EFFORTS = {
    "pairs": Effort(starts=6, start_size=5000, choice_size=30_000, precision=0.1),
    "likelihood": Effort(starts=4, start_size=500, choice_size=20_000, precision=1.0, iterations=100),
}
_NEIGHBORS = 20  # of a likelihood


def unbinned_problem(source: Source, request: FitKeywords) -> Problem:
    options = read_options(source.layout.axes, **request.model)
    units = str(source.array.attrs.get("units") or "") or None
    make = _pairs_problem if request.method == "pairs" else _likelihood_problem
    problem = make(source.observations, drift_columns(request.drift, source, source), options, request, units)
    return problem.then(partial(with_drift, names=request.drift))


def _pairs_problem(
    observations: Observations,
    drift: tuple[Any, ...],
    options: Specification,
    request: FitKeywords,
    units: str | None,
) -> Problem:
    observations = replace(observations, values=without_drift(observations.values, drift))
    effort = _EFFORTS["pairs"]
    misfit = pair_misfit(observations, request.weights, options, request.lags, request.sample, request.seed)
    table = None
    if request.for_kriging:
        layout, slack = snap(observations.layout)
        bins = lag_bins(layout, request.lags, None, slack)
        table = measure_interactions(replace(observations, layout=layout), bins, False, BUDGET)

    def solve(options: Specification) -> Model:
        if table and not usable(table):
            best = fit_cautiously(misfit, np.ones(misfit.size), table.cells, options, effort)
        else:
            best = search(misfit, options, effort)
        return finish(misfit, best, "pairs", request.weights, units)

    return detailed(Problem(options, solve), table)


def _likelihood_problem(
    observations: Observations,
    drift: tuple[Any, ...],
    options: Specification,
    request: FitKeywords,
    units: str | None,
) -> Problem:
    neighbors = _NEIGHBORS if request.neighbors is None else request.neighbors
    if not isinstance(neighbors, int | np.integer) or neighbors < 2:
        raise XVariographyError(f"neighbors must be a whole number, 2 or more, not {neighbors!r}.")
    rng, effort = generator(request.seed), _EFFORTS["likelihood"]
    likelihood = vecchia_likelihood(observations, drift[1:], options, int(neighbors), request.sample, rng)
    return Problem(
        options,
        lambda asked: finish(likelihood, search(likelihood, asked, effort), "likelihood", None, units),
    )
