"""Looking at data before a model is fitted."""

from xvariography.empirical.cloud import variogram_cloud
from xvariography.empirical.marginals import marginal, nonseparability
from xvariography.empirical.proportional import moments
from xvariography.empirical.raster import variogram_map

__all__ = ["marginal", "moments", "nonseparability", "variogram_cloud", "variogram_map"]
