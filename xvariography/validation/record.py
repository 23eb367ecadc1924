"""Keep held-out values out of what is learned from a record.

A record has dozens of coefficients for each station. Unlike the few of a covariance, they would remember the
held-out values, so they are fitted afresh without them.
"""

from dataclasses import replace

import numpy as np

from xvariography.automatic.record.held_out import held_out_estimates
from xvariography.automatic.record.stretches import Estimates
from xvariography.io.read.source import Source
from xvariography.io.read.target import own_target
from xvariography.plan.options import Options
from xvariography.plan.pipeline import Fitted
from xvariography.plan.reading.request import read_request
from xvariography.plan.stages.transforms import transformed
from xvariography.plan.stages.treatment import transform_for
from xvariography.validation.folds import fold_numbers

_MOST_FITS = 10  # More folds than this share fits, and each such fit sees none of its folds.
_FITS_FOR_POINTS = 5


def with_held_out_record(
    fitted: Fitted, source: Source, options: Options, numbers: np.ndarray, one_by_one: bool
) -> Fitted:
    """The fit with the record's estimate of every value. `numbers` are the folds, all 0 for single values."""
    if fitted.record is None:
        return fitted
    if not numbers.any():
        numbers = fold_numbers(source.layout, "point", _FITS_FOR_POINTS, 0)
    groups = (np.random.default_rng(0).permutation(numbers.max() + 1) % _MOST_FITS)[numbers]
    options, total = replace(options, transform=transform_for(options)), np.zeros((4, *source.layout.shape))
    for group in np.unique(groups):
        out = np.broadcast_to(groups == group, source.layout.shape)
        kriged, _ = transformed(source, options, hidden=out, whole=fitted.inverse)
        (known,) = fitted.treatment.fields(read_request(kriged, own_target(kriged), options).known)
        total += held_out_estimates(known, fitted.record, fitted.treatment.tame, out, one_by_one)
    return replace(fitted, held_out=Estimates(*total))
