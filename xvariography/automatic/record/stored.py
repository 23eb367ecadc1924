"""What was learned from a record, and how a model carries it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xvariography.autoregression.model import Autoregression, Skeleton
from xvariography.autoregression.prior import Prior
from xvariography.errors import XVariographyError
from xvariography.models.base import Model

NAME = "station_covariances"
# A gap's depth is the number of steps to its station's nearest value, and zero if no station has one.
# These depths divide the gaps into kinds, and each kind has a blend of its own.
DEPTHS = (0.5, 1.5, 4.5, 16.5)


@dataclass(frozen=True, eq=False)
class StationModel:
    """The regressions of particular stations.

    Attributes
    ----------
    places
        As in `Table`.
    step, periods
        The time step, and the periods of the cycles in the stations' means, in the time axis's units.
    adaptive
        Whether each stretch of time refits the regressions to its own values.
    """

    places: np.ndarray
    step: float
    periods: tuple[float, ...]
    regressions: Autoregression
    adaptive: bool


@dataclass(frozen=True, eq=False)
class Record:
    """A station model, and per kind of gap its share in the estimate and a factor on the variance.

    `preparation` says which values it describes, such as logarithms.
    """

    stations: StationModel
    preparation: str
    shares: np.ndarray
    factors: np.ndarray

    @classmethod
    def of(cls, model: Model) -> "Record | None":
        """The one that a model carries."""
        stored = model._attached(NAME)
        try:
            return None if stored is None else _rebuilt(stored)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise XVariographyError(
                f"The model's station covariances are damaged ({error}). Fit it again."
            ) from error

    def attached_to(self, model: Model, gain: float) -> Model:
        """The model with this record. `gain` is the share by which it lowered the held-out RMSE."""
        stations, regressions = self.stations, self.stations.regressions
        frame = regressions.frame
        return model._attach(
            NAME,
            f"{len(stations.places)} stations; held-out outages have {gain:.0%} less error",
            **{name: getattr(stations, name) for name in ("places", "step", "periods", "adaptive")},
            **{name: getattr(frame.prior, name) for name in ("points", "weights", "order")},
            means=frame.means,
            spread=frame.spread,
            predictors=frame.predictors.astype(np.int16),
            slopes=regressions.slopes,
            shifts=regressions.shifts,
            variances=regressions.variances,
            preparation=self.preparation,
            shares=self.shares,
            factors=self.factors,
        )


def _rebuilt(stored: Mapping[str, Any]) -> Record:
    count, order, width = len(stored["places"]), int(stored["order"]), 1 + 2 * len(stored["periods"])
    predictors = stored["predictors"].astype(np.int64)
    shapes = {"means": (width, count), "shifts": (count, width), "variances": (count,)}
    shapes |= {"slopes": predictors.shape, "shares": (len(DEPTHS) + 1,), "factors": (len(DEPTHS) + 1,)}
    for name, shape in shapes.items():
        if stored[name].shape != shape or not np.isfinite(stored[name]).all():
            raise ValueError(f"its {name} do not suit {count} stations")
    if len(predictors) != count or predictors.max() >= count * (order + 1) or stored["variances"].min() <= 0:
        raise ValueError("its regressions are not valid")
    frame = Skeleton(
        stored["means"], stored["spread"], Prior(stored["points"], stored["weights"], order), predictors
    )
    regressions = Autoregression(frame, stored["slopes"], stored["shifts"], stored["variances"])
    stations = StationModel(
        stored["places"], stored["step"], stored["periods"], regressions, stored["adaptive"]
    )
    return Record(stations, stored["preparation"], stored["shares"], stored["factors"])
