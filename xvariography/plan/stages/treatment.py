"""Which parts of a model's distribution hold under the options, and what they do before and after kriging."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from xvariography.distribution.circle import Circle, components, direction
from xvariography.distribution.limits import read_limits
from xvariography.distribution.predictive import NO_LIMITS, Family, Limits
from xvariography.distribution.stored import Calibration, ChosenScale, Distribution, Tracks
from xvariography.engine.core.arrays import Known, Kriged
from xvariography.engine.core.method import Method, Sharing
from xvariography.errors import XVariographyError
from xvariography.models.base import Model
from xvariography.plan.options import Options
from xvariography.transforms.scales import Identity, Scale, by_value

# These speak of the values as they are, so the automatic model then stays on the data's own scale.
_IN_DATA_UNITS = ("mean", "error", "drift", "block", "trend", "window", "seasonal", "detrend")
_NOT_FOR_DIRECTIONS = ("mean", "error", "trend", "window", "seasonal", "detrend", "limits")


def given(options: Options, names: tuple[str, ...]) -> list[str]:
    """Those of some options that ask for anything."""
    return [
        name for name in names if getattr(options, name) is not None and getattr(options, name) is not False
    ]


def may_choose_scale(options: Options) -> bool:
    """Whether the options leave the scale to the automatic model."""
    return options.transform is None and options.limits is not False and not given(options, _IN_DATA_UNITS)


def off_the_circle(options: Options) -> list[str]:
    """The options that make directions plain numbers."""
    return given(options, _NOT_FOR_DIRECTIONS) + (["transform"] if options.transform is not None else [])


def transform_for(options: Options) -> Any:
    """The option `transform`, or else the one that the model was fitted with."""
    stored = Distribution.of(options.model)
    if stored is None:
        return options.transform
    if stored.transform and options.transform not in (None, stored.transform):
        raise XVariographyError(
            f"The model was fitted with transform={stored.transform!r}, but transform is "
            f"{options.transform!r}. Leave out one of the two."
        )
    return stored.transform or options.transform


def _sharing_of(model: Model) -> Sharing | None:
    """How targets share their neighbours under a model, if its fit found that they can."""
    if (stored := model._attached("tiles")) is None:
        return None
    numbers: list[Any] = [stored.get(name) for name in vars(Sharing())]
    if not all(isinstance(number, float) and 0 < number < np.inf for number in numbers):
        raise XVariographyError(f"The model's tiles are damaged: {dict(stored)}. Fit it again.")
    return Sharing(*numbers)


def with_sharing(model: Model, sharing: Sharing | None) -> Model:
    """The model, carrying that."""
    return (
        model._attach("tiles", "near targets share their neighbours", **vars(sharing)) if sharing else model
    )


@dataclass(frozen=True, eq=False)
class Treatment:
    """The default is that of a plain covariance: normal errors with the kriging variance.

    The attributes are as in `Distribution`. `tame` is on the scale that is kriged.
    """

    limits: Limits = NO_LIMITS
    calibration: Calibration = field(default_factory=Calibration)
    chosen: ChosenScale | None = None
    dry_spells: bool = False
    tame: Limits | None = None
    circle: Circle | None = None
    tracks: Tracks | None = None
    sharing: Sharing | None = None

    @classmethod
    def of(cls, model: Model, options: Options) -> "Treatment":
        """The treatment that a model and the options call for."""
        stored, limits = Distribution.of(model), read_limits(options.limits)
        if options.trend:  # The mean of a field is not one of its values.
            return cls(limits or NO_LIMITS)
        if stored is None or (stored.transform or None) != (options.transform or None):
            return cls(limits or NO_LIMITS)
        if stored.circle and (names := off_the_circle(options)):
            raise XVariographyError(
                f"The model is for directions on the circle, which {names[0]} does not suit. Leave out one."
            )
        limits = limits or stored.limits
        same_floor, tame = limits[0] == stored.limits[0], stored.tame
        chosen = stored.chosen if may_choose_scale(options) and same_floor else None
        calibration = chosen.calibration if chosen else stored.calibration
        if chosen and tame:
            low, high = (float(chosen.scale.limit(end, 0)) for end in tame)
            tame = (low if tame[0] > chosen.lowest else -np.inf, high)
        dry_spells = stored.dry_spells and same_floor and options.error is None
        sharing = _sharing_of(model) if options.may_share else None
        return cls(limits, calibration, chosen, dry_spells, tame, stored.circle, stored.tracks, sharing)

    def stationary(self) -> "Treatment":
        """The same with normal errors, and the kriging variance as it is."""
        return replace(self, calibration=Calibration(least_chance=self.calibration.least_chance))

    @property
    def is_plain(self) -> bool:
        """Whether the covariance and the options say it all."""
        learned = self.calibration.local or self.calibration.heaviness or self.chosen or self.circle
        return not (learned or self.tracks) and self.limits == NO_LIMITS

    def family(self, scale: Scale | None) -> Family:
        """The distributions' family, given the scale of the option `transform`."""
        return self.calibration.family(self.chosen.scale if self.chosen else scale or Identity(), self.limits)

    def covariance(self, model: Model) -> Model:
        """The covariance of what is kriged."""
        return model._scaled(self.chosen.factor) if self.chosen else model

    def method(self, method: Method) -> Method:
        """The method with what this treatment needs of kriging."""
        return replace(
            method, roughness=self.calibration.local is not None, tame=self.tame, sharing=self.sharing
        )

    def fields(self, known: Known) -> list[Known]:
        """What is kriged: the values on the chosen scale, or the cosines and sines of directions."""
        if self.circle:
            return [replace(known, values=own) for own in components(known.values, self.circle[1])]
        if self.chosen:
            return [replace(known, values=by_value(self.chosen.scale.forward, known.values, 0))]
        return [known]

    def calibrated(self, fields: list[Kriged]) -> Kriged:
        """The kriged `fields` as one, with the local variance."""
        kriged, local = fields[0], self.calibration.local
        if self.circle:
            angle, variance = direction(
                kriged.estimate, fields[1].estimate, kriged.standard_error**2, self.circle[1]
            )
            roughness = local and (kriged.roughness + fields[1].roughness) / 2
            kriged = Kriged(angle, np.sqrt(variance), kriged.flag, roughness=roughness)
        if self.tracks:
            kriged = kriged._replace(standard_error=np.sqrt(self.tracks.widened(kriged.standard_error**2)))
        if local is None:
            return kriged
        factor = by_value(local.factor, kriged.estimate, kriged.standard_error**2, kriged.roughness)
        error = kriged.standard_error * np.sqrt(factor)
        if self.circle:  # No error is larger than that of a guess.
            error = np.minimum(error, self.circle[1] / np.sqrt(12))
        return Kriged(
            kriged.estimate,
            error,
            kriged.flag,
            None if kriged.multiplier is None else kriged.multiplier * factor,
        )
