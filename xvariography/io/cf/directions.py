"""Whether a variable without a CF standard name is a direction, by its name and its units."""

import re

import numpy as np
import xarray as xr

from xvariography.io.cf.roles import text_attribute, units_of

TURN = "xvariography_turn"  # attribute of a direction without a standard name: the length of a full turn
_WIND = r"wind_?dir(ection)?|wdir"
_DIRECTION = rf"{_WIND}|direction|dir|wd|dd|drct|mwd|azimuth|bearing|heading|course|aspect"
_NO_DIRECTION = r"spread|width|std|stdev|sd|sigma|deviation|error|uncertainty|variance|difference|bias|change"
_TURNS = {
    r"(°|º|deg\.?|degs|degrees?)([ _]?\(?(t|true|n|north|magnetic|(clockwise|from)\b.*)\)?)?": 360.0,
    r"(10s|tens of) deg(rees)?": 36.0,
    r"rad(ians?)?": 2 * np.pi,
}


def direction_attributes(name: str, variable: xr.Variable) -> dict[str, float]:
    """The attribute that marks a masked variable as a direction, or none."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", f"{name} {text_attribute(variable, 'long_name')}").lower()
    words = re.findall("[a-z]+", text)

    def has(form: str) -> bool:
        return any(re.fullmatch(form, word) for word in words)

    if text_attribute(variable, "standard_name") or has(_NO_DIRECTION) or not has(_DIRECTION):
        return {}
    if (units := units_of(variable)) is not None:
        return next(({TURN: turn} for form, turn in _TURNS.items() if re.fullmatch(form, units.lower())), {})
    # A table often gives no units. A wind's direction that goes past half a turn of degrees is in degrees.
    if (
        variable.chunks is None
        and re.search(_WIND, text)
        and variable.min() >= 0
        and 180 < variable.max() <= 360
    ):
        return {TURN: 360.0}
    return {}
