"""The whole estimate: transforms around kriging, with one model or with local ones."""

from dataclasses import replace
from typing import Any

from xvariography.io.source import Source
from xvariography.io.target import Target, own_target
from xvariography.kriging.options import Options
from xvariography.kriging.prediction import Prediction, model_for, predict
from xvariography.kriging.problem import pose


def estimate_field(
    source: Source, target: Target, options: Options, mask: Any = None, *, skip_own: bool = False
) -> Prediction:
    """The field in the data's units, at the target's cells where `mask` is true."""
    return predict(source, target, options, mask, skip_own=skip_own)


def with_model(source: Source, options: Options) -> Options:
    """The options with the model that `estimate_field` would fit, so that many calls can share it."""
    return replace(options, model=model_for(source, pose(source, own_target(source), options), options))
