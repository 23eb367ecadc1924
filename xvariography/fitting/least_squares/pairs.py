"""Raw pairs at their exact lags as a least-squares problem (Tadić et al. 2019, section 2.2.2)."""

from dataclasses import replace
from typing import Any

import numpy as np

from xvariography.empirical.pairs import all_pairs, reach_bins, sample_pairs
from xvariography.errors import XVariographyError
from xvariography.fitting.form.lags import lags_after_zero
from xvariography.fitting.form.specification import Specification, choose
from xvariography.fitting.least_squares.binned import LOSSES, misfit, nearness
from xvariography.fitting.least_squares.misfit import Misfit
from xvariography.geometry.lags import lag_bins, per_axis
from xvariography.geometry.lattice import snap
from xvariography.geometry.observations import Observations

PAIRS = 100_000  # by default


def pair_misfit(
    observations: Observations, weights: Any, options: Specification, lags: Any, sample: Any, seed: int
) -> Misfit:
    """The misfit over a sample of pairs, or all of them. Of `lags`, only each axis's last edge is used."""
    choose("With method='pairs', weights", weights, ("auto", "equal"))
    layout, slack = snap(observations.layout)
    bins = lag_bins(layout, lags, None, slack)
    reach = {
        a.name: float(bins[a].limits[-1])
        for a in layout.axes
        if a.name in per_axis(lags, layout.axes, "lags")
    }
    count = PAIRS if sample is None else sample
    if sample is False or observations.values.size**2 <= 2 * _checked(count):
        pairs = all_pairs(observations, reach_bins(layout, reach))
    else:
        pairs = sample_pairs(observations, reach, int(count), seed)
    if len(pairs.gamma) < 2:
        raise XVariographyError(
            f"{len(pairs.gamma)} pair(s) are too few to fit. Use more data or longer lags."
        )
    chords = {axis.name: axis.chord(pairs.lags[axis.name]) for axis in layout.axes}
    axis = options.anisotropic
    vectors = (axis.embed(pairs.second[axis.name]) - axis.embed(pairs.first[axis.name])).T if axis else None
    # A sample already crowds towards short lags, and steep weights would waste most of its pairs.
    factors = nearness(list(chords.values()), steepness=3 if weights == "auto" else 0)
    result = misfit(lags_after_zero(chords, axis, vectors), pairs.gamma, factors, LOSSES[weights])
    return replace(result, independent=min(result.independent, len(np.unique(pairs.cells))))


def _checked(count: Any) -> float:
    if not isinstance(count, int | float | np.number) or not 2 <= count < np.inf:
        raise XVariographyError(f"With method='pairs', sample is a number of pairs or False, not {count!r}.")
    return float(count)
