"""Data that are prepared once, and can then be fitted with any family."""

from collections.abc import Callable
from dataclasses import dataclass

from xvariography.empirical.interactions.table import Interactions
from xvariography.fitting.form.specification import Specification
from xvariography.fitting.least_squares.increments import usable
from xvariography.fitting.least_squares.joint import with_fine_detail
from xvariography.models.base import Model


@dataclass(frozen=True)
class Problem:
    """Prepared data. `solve` fits the model that some options describe, such as `options`."""

    options: Specification
    solve: Callable[[Specification], Model]

    def then(self, step: Callable[[Model], Model]) -> "Problem":
        """The problem with one more step after each fit."""
        return Problem(self.options, lambda options: step(self.solve(options)))


def detailed(problem: Problem, table: Interactions | None) -> Problem:
    """A classical fit, followed by a joint structure where the interactions call for one."""
    increments = table and usable(table)
    return (
        problem.then(lambda model: with_fine_detail(model, increments, problem.options))
        if increments
        else problem
    )
