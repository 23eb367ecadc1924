"""Families and kernels fitted to the same data, and ranked."""

from collections.abc import Hashable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import pandas as pd

from xvariography.errors import XVariographyError, warn
from xvariography.fitting.form.specification import FAMILIES, JOINT, Specification, choose, read_options
from xvariography.fitting.problems.keywords import FitKeywords
from xvariography.fitting.problems.posing import for_each_group
from xvariography.fitting.problems.prepared import Problem
from xvariography.io.read.containers import Data
from xvariography.models.base import Model, ModelSum, Rotated
from xvariography.models.families import MarginalModel
from xvariography.models.kernels import Kernel, Matern, Nugget
from xvariography.models.metric import Metric

_MODEL_KEYWORDS = ("order", "fixed", "bounds", "anisotropy", "center", "norm")
_REPORTED = ("converged", "n_parameters", "objective", "criterion")


def compare(
    data: Data,
    variable: Hashable | None = None,
    *,
    families: Sequence[str] | None = None,
    kernels: Any = None,
    **keywords: Any,
) -> pd.DataFrame:
    """Fit several families and kernels to the same data, and rank them.

    Parameters
    ----------
    data, variable
        As for `fit`.
    families
        Those to fit. By default, all that suit the axes.
    kernels
        A list of alternatives, each as `fit` takes it. By default each family picks its own.
    **keywords
        The other keywords of `fit`. A candidate that cannot take them is left out, with a warning.

    Returns
    -------
    DataFrame
        One row per candidate, indexed by rank (with `by`, by group and rank), with the columns ``family``,
        ``kernels`` and ``model``, and the ``converged``, ``n_parameters``, ``objective`` and ``criterion``
        of its `FitReport`. The lowest criterion, a misfit with a penalty for parameters, is first.

    Examples
    --------
    >>> import xvariography as xv
    >>> ds = xv.load_sample("pm10_germany_2005")
    >>> vg = xv.variogram(ds, "pm10", axes={"space": ("x", "y"), "time": "time"})
    >>> list(xv.compare(vg, families=["sum", "product_sum"], kernels="exponential").family)
    ['product_sum', 'sum']
    """
    families = [families] if isinstance(families, str) else families
    alternatives = kernels if isinstance(kernels, list | tuple) else [kernels]
    if not alternatives or (families is not None and not len(families)):
        raise XVariographyError("compare needs at least one family and one choice of kernels.")
    for family in families or ():
        choose("Each of families", family, FAMILIES)
    model = {name: keywords.pop(name) for name in _MODEL_KEYWORDS if name in keywords}
    if unknown := set(keywords) - {field.name for field in fields(FitKeywords)[1:]}:
        raise TypeError(f"compare() got an unexpected keyword argument {min(unknown)!r}")
    tables = for_each_group(
        data, variable, FitKeywords(model, **keywords), partial(_table, families, alternatives)
    )
    return pd.concat(tables, names=["group"]) if isinstance(tables, dict) else tables


def best_family(problem: Problem) -> Model:
    """The model of the family with the lowest criterion."""
    return _ranked(problem, [replace(problem.options, family=family) for family in _suited(problem.options)])[
        0
    ]


def _suited(options: Specification) -> list[str]:
    """The families that differ on so many axes. On two, the general one is the product-sum."""
    left_out = {1: set(FAMILIES) - {"sum"}, 2: {"general_product_sum"}}.get(len(options.axes), {"gneiting"})
    return [family for family in FAMILIES if family not in left_out]


def _table(families: Sequence[str] | None, alternatives: Sequence[Any], problem: Problem) -> pd.DataFrame:
    choices = [read_options(problem.options.axes, kernels=given).kernels for given in alternatives]
    candidates = [
        replace(problem.options, family=family, kernels=kernels)
        for family in families or _suited(problem.options)
        for kernels in (choices[:1] if family == "gneiting" else choices)
    ]
    rows = []
    for model in _ranked(problem, candidates):
        assert model.report is not None
        names = ", ".join(f"{slot}: {_label(kernel)}" for slot, kernel in _kernels(model).items())
        reported = {name: getattr(model.report, name) for name in _REPORTED}
        rows.append({"family": model.report.family, "kernels": names, "model": model, **reported})
    return pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1, name="rank"))


def _ranked(problem: Problem, candidates: list[Specification]) -> list[Model]:
    models, failures = [], []
    for options in candidates:
        try:
            models.append(problem.solve(options))
        except XVariographyError as error:
            failures.append((options.family, error))
    if not models:
        raise failures[0][1]
    for family, failure in failures:
        warn(f"A {family} candidate is left out. {failure}")
    return sorted(models, key=lambda model: model.report.criterion if model.report else 0.0)


def _kernels(model: Model) -> dict[str, Kernel]:
    if isinstance(model, Rotated):
        return _kernels(model.model)
    if isinstance(model, ModelSum):
        return {slot: kernel for part in model.parts for slot, kernel in _kernels(part).items()}
    if isinstance(model, Metric):
        return {JOINT: model.kernel}
    return model.marginals if isinstance(model, MarginalModel) else {}


def _label(kernel: Kernel) -> str:
    ranged = [structure for structure in kernel.structures if not isinstance(structure, Nugget)]
    return " + ".join(type(s).__name__ + (f"({s.nu:.2g})" if isinstance(s, Matern) else "") for s in ranged)
