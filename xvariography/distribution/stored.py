"""What the automatic model knows beyond its covariance, and how the model carries it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np

from xvariography.distribution.limits import describe_limits
from xvariography.distribution.local_variance import LocalVariance
from xvariography.distribution.predictive import NO_LIMITS, Family, Limits
from xvariography.distribution.shifted import Shifted
from xvariography.distribution.tails import Tails
from xvariography.errors import XVariographyError
from xvariography.models.base import Model
from xvariography.transforms.scales import Scale, by_value

_NAME = "distribution"


@dataclass(frozen=True, eq=False)
class Calibration:
    """How errors are distributed on one scale. By default they are normal, with the kriging variance.

    Attributes
    ----------
    lean
        Moves each distribution by so many standard errors, so that held-out values keep their total.
    spread, void_chance
        As in `Family`. A target whose kriging variance nears the spread lies in a void.
    usual
        The lower quartile of the held-out values' kriging variances, over the spread.
    doubt
        A variance grows by about this share in a void, and not at all in a usual gap. The data hold only a
        few of their broadest patterns, so they may understate those.
    """

    heaviness: float = 0.0
    least_chance: float = Family.least_chance
    local: LocalVariance | None = None
    lean: float = 0.0
    spread: float | None = None
    void_chance: float = 0.0
    usual: float = 0.0
    doubt: float = 0.0

    def family(self, scale: Scale, limits: Limits) -> Family:
        """The family of distributions. A chosen scale has a lower limit of its own."""
        low = max(limits[0], scale.lowest) if isinstance(scale, Shifted) else limits[0]
        shape = (Tails(self.heaviness), self.least_chance, self.spread or np.inf, self.void_chance)
        return Family(scale, (low, limits[1]), *shape)

    def stated(self, scale: Scale, kriged: Any, variance: Any, roughness: Any) -> tuple[Any, Any]:
        """The location to state, and the factor on the kriging variance. The arrays may be lazy."""
        share, factor = variance / (self.spread or np.inf), 1.0
        if self.local:
            factor = by_value(self.local.factor, kriged, variance, roughness, share)
        if self.lean:
            kriged = kriged + self.lean * np.sqrt(variance * factor)
        if not self.doubt:
            return kriged, factor
        beyond = np.maximum(np.sqrt(np.minimum(share, 1)) - self.usual**0.5, 0)
        wider = factor * (1 + self.doubt * beyond / np.maximum(share, 1))
        if isinstance(scale, Shifted):  # Doubt is no reason to expect more.
            kriged = scale.recentered(kriged, variance * factor, variance * wider)
        return kriged, wider


@dataclass(frozen=True, eq=False)
class ChosenScale:
    """A scale on which held-out values were predicted better: sqrt or log of the value less `origin`.

    The model's covariance stays in the data's units. On this scale it is `factor` times as large.
    `spread` is the variance on this scale about a known mean, if the model was fitted with one.
    """

    name: str
    origin: float
    lowest: float
    factor: float = 1.0
    calibration: Calibration = field(default_factory=Calibration)
    spread: float | None = None
    highest: float | None = None

    @property
    def scale(self) -> Scale:
        """The function, and its inverse."""
        return Shifted(self.name, self.origin, self.lowest, np.inf if self.highest is None else self.highest)

    def level(self, mean: np.ndarray) -> np.ndarray:
        """The mean on this scale of values that have this mean in the data's units."""
        if self.name == "log":
            return self.scale.forward(mean, np.zeros(())) - (self.spread or 0.0) / 2
        return self.scale.forward(mean - (self.spread or 0.0), np.zeros(()))


@dataclass(frozen=True)
class Tracks:
    """The variance of the offsets between tracks, and the usual kriging variance of a value on a track."""

    offsets: float
    on_track: float

    def widened(self, variance: Any) -> Any:
        """A kriging variance with the offsets added, the more fully the farther it is above that on a track.

        They count twice: the estimate has the offset of the tracks near it, and a new value has its own.
        """
        return variance + 2 * self.offsets * np.clip(variance / self.on_track - 1.5, 0, 1)


@dataclass(frozen=True, eq=False)
class Distribution:
    """The attachment ``distribution`` of a model.

    Attributes
    ----------
    transform
        The option `transform` that the model was fitted with.
    calibration
        Of the values that the covariance describes.
    chosen
        The better scale, if there is one. Options that need the data's own scale go without it.
    dry_spells
        Whether values pile up at the lower limit, as rain does on dry days.
    tame
        If there were wild values, the range of the others.
    circle
        For directions, where a turn starts and how long it is.
    tracks
        Set if the values lie on tracks that have offsets of their own.
    """

    limits: Limits = NO_LIMITS
    transform: str | None = None
    calibration: Calibration = field(default_factory=Calibration)
    chosen: ChosenScale | None = None
    dry_spells: bool = False
    tame: Limits | None = None
    circle: tuple[float, float] | None = None
    tracks: Tracks | None = None

    @classmethod
    def of(cls, model: Model | None) -> "Distribution | None":
        """The one that a model carries, if any."""
        stored = None if model is None else model._attached(_NAME)
        try:
            return None if stored is None else _read(cls, stored)
        except (TypeError, ValueError, AttributeError) as error:
            raise XVariographyError(f"The model's distribution is damaged: {error}") from error

    def attached_to(self, model: Model) -> Model:
        """A copy of the model that carries it."""
        return model._attach(_NAME, self._summary(), **_written(self))

    def _summary(self) -> str:
        calibration = self.chosen.calibration if self.chosen else self.calibration
        scale = self.transform or (self.chosen and self.chosen.name)
        notes = {
            "on the circle": self.circle,
            f"{scale} scale": scale,
            f"limits {describe_limits(self.limits)}": self.limits != NO_LIMITS,
            "heavy tails": calibration.heaviness,
            "local variance": calibration.local,
            "offsets between tracks": self.tracks,
            "wild values confined to their own map": self.tame,
        }
        return ", ".join(note for note, holds in notes.items() if holds) or "normal"


_PARTS = {"calibration": Calibration, "chosen": ChosenScale, "local": LocalVariance, "tracks": Tracks}
_RANGES = ("limits", "tame")  # JSON has no infinity, so an open end is null


def _written(item: Any) -> dict[str, Any]:
    def entry(name: str, value: Any) -> Any:
        if name in _RANGES and value is not None:
            return [float(end) if np.isfinite(end) else None for end in value]
        return _written(value) if is_dataclass(value) else np.asarray(value).tolist()

    return {own.name: entry(own.name, getattr(item, own.name)) for own in fields(item)}


def _read(kind: type, stored: Mapping[str, Any]) -> Any:
    def entry(name: str, value: Any) -> Any:
        if value is not None and name in _RANGES:
            return tuple(
                open_end if end is None else end for end, open_end in zip(value, NO_LIMITS, strict=True)
            )
        if value is not None and name in _PARTS:
            return _read(_PARTS[name], value)
        return np.array(value, dtype=np.float64) if kind is LocalVariance and name != "floor" else value

    return kind(**{name: entry(name, value) for name, value in stored.items()})
