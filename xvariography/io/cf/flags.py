"""Quality flags (CF 3.5): which variables hold them, and what each flag means. The rules are tables."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
import xarray as xr

from xvariography.io.cf.roles import name_key, text_attribute

_WORD = r"(qc|qa|qf|qv|dqf|quality|flags?)"
_FLAG_NAME = rf"(seadatanet_)?{_WORD}(_({_WORD}|level|control|code|w))*"  # alone, or after a variable's name
_OF_EVERY_VARIABLE = r"(position|sample)_(seadatanet_)?qc"
_OCEAN = "0:no_qc 1:good 2:probably_good 3:probably_bad 4:bad 5:changed 8:estimated 9:missing"
# Conventions whose files need not spell out the meanings: how to know each, and its flags.
_CONVENTIONS = {
    r"seadatanet|sdn:l20": (
        f"{_OCEAN} 6:below_detection 7:in_excess A:uncertain B:nominal Q:below_quantification"
    ),
    r"\bargo\b|oceansites|gtspp|\bn_prof\b|platform_number": _OCEAN,
    r"\bodv\b": "0:good 1:unknown 4:questionable 8:bad",
    r"qartod": "1:pass 2:not_evaluated 3:suspect 4:fail 9:missing",
    r"quality_level.*(ghrsst|gds_version|sea_surface_temperature)": (
        "0:no_data 1:bad_data 2:worst_quality 3:low_quality 4:acceptable_quality 5:best_quality"
    ),
}
_BAD_WORD = r"bad|fail(ed|ure)?|invalid|erroneous|wrong|rejected|unusable|corrupt(ed)?|nonfunctional"
_BAD = (
    rf"(^|_)(?<!no_)(?<!not_)({_BAD_WORD})(_|$)|not_(good|valid|usable|use$)|out_?(of|side)_(valid_)?range"
    r"|^(missing(_value|_data)?|no_?data)$"
)


def is_bad(meaning: str) -> bool:
    """Whether a meaning says that the value is wrong. One that only doubts it does not."""
    return re.search(_BAD, meaning) is not None


@dataclass(frozen=True)
class Flags:
    """A variable of flags.

    Attributes
    ----------
    table
        Each meaning, with its code, and with its mask if the flags are bits. Empty if nothing says.
    as_bytes
        Whether characters are stored as their numbers, as SeaDataNet stores 49 for "1".
    """

    name: str
    table: tuple[tuple[str, str, int | None], ...]
    as_bytes: bool = False

    @classmethod
    def of(cls, dataset: xr.Dataset, name: str) -> "Flags":
        """The flags as their CF attributes describe them, or else as the file's convention does."""
        attrs = dataset.variables[name].attrs
        meanings = [name_key(word) for word in _entries(attrs.get("flag_meanings"))]
        masks = [int(mask) for mask in _entries(attrs.get("flag_masks")) if mask.lstrip("-").isdigit()]
        codes = _entries(attrs.get("flag_values", masks))
        convention = _convention(dataset, name)
        as_bytes = not masks and ({"48", "49"} <= set(codes) or "seadatanet" in convention)
        if not (meanings and len(meanings) == len(codes) and len(masks) in (0, len(codes))):
            pairs = [entry.split(":") for entry in _CONVENTIONS.get(convention, "").split()]
            return cls(name, tuple((meaning, code, None) for code, meaning in pairs), as_bytes)
        codes = list(map(cls(name, (), as_bytes).code, codes))
        return cls(name, tuple(zip_longest(meanings, codes, masks)), as_bytes)

    @property
    def are_bits(self) -> bool:
        """Whether several flags can be raised at once."""
        return any(mask is not None for _, _, mask in self.table)

    def code(self, flag: Any) -> str:
        """One spelling for a flag, whether it was stored as a number, a character or a byte."""
        text = _text(flag)
        return chr(int(text)) if self.as_bytes and text.isdigit() and 48 <= int(text) <= 90 else text

    def meanings(self, code: str) -> set[str]:
        """What a flag says. One that is a word, as tables have them, means itself."""
        if not self.table:
            return {name_key(code)} if re.fullmatch(r"[A-Za-z][A-Za-z _-]+", code) else set()
        if not self.are_bits:
            return {meaning for meaning, own, _ in self.table if own == code}
        bits = int(code) if code.lstrip("-").isdigit() else 0
        return {meaning for meaning, own, mask in self.table if mask and bits & mask == int(own) & mask}


def _convention(dataset: xr.Dataset, name: str) -> str:
    """The key of the convention that some flags follow, or "". Their own word goes before the file's."""
    declared = [value for key, value in dataset.attrs.items() if str(key).lower() == "conventions"]
    for signs in (
        dataset.variables[name].attrs,
        declared,
        [*dataset.attrs, *dataset.dims, *dataset.variables],
    ):
        for form in _CONVENTIONS:
            if re.search(form, f"{name} {signs}".lower()):
                return form
    return ""


def _text(item: Any) -> str:
    text = item.decode(errors="replace") if isinstance(item, bytes) else str(item)
    return re.sub(r"^(-?\d+)(\.0*|[bs])$", r"\1", text.strip())  # CDL writes a byte as 1b


def _entries(attribute: Any) -> list[str]:
    """An attribute's list, which may be an array or text."""
    if isinstance(attribute, str):
        attribute = re.findall(r"[^\s,;\[\]'\"]+", attribute)
    return [] if attribute is None else [_text(item) for item in np.ravel(attribute)]


def is_named_after(flag: Hashable, name: Hashable) -> bool:
    """Whether a name is that of a variable's flags, as TEMP_QC is of TEMP's."""
    flag, name = name_key(flag), name_key(name)
    rest = flag.removeprefix(f"{name}_") if flag.startswith(f"{name}_") else flag.removesuffix(f"_{name}")
    return rest != flag and re.fullmatch(_FLAG_NAME, rest) is not None


def flags_of(dataset: xr.Dataset, name: str) -> list[str]:
    """The flags that a variable links to, and those that are named after it. The chief one is first."""
    variables = dataset.variables
    linked = text_attribute(variables[name], "ancillary_variables").replace(",", " ").split()
    found = [key for key in linked if key in variables and _holds_flags(key, variables[key])]
    found += [str(key) for key in variables if key not in found and is_named_after(key, name)]
    return sorted(found, key=lambda key: not re.search("qual|qc", key.lower()))


def shared_flags(dataset: xr.Dataset, name: str) -> list[str]:
    """Flags that belong to no variable in particular, such as GHRSST's quality_level."""
    variables = dataset.variables
    claimed = {word for v in variables.values() for word in text_attribute(v, "ancillary_variables").split()}
    found = []
    for key, variable in variables.items():
        declared = key in dataset.coords and text_attribute(variable, "standard_name") == "quality_flag"
        if key not in claimed and (declared or re.fullmatch(_FLAG_NAME, name_key(key))):
            found.append(str(key))
    if "sea_surface_temperature" in variables and not re.search("sst|temperature", name):
        return []  # GHRSST's flags say nothing of the wind and ice that come with it.
    return found


def position_flags(dataset: xr.Dataset, coordinates: list[str]) -> list[str]:
    """The flags of some coordinates, and of whole rows."""
    found = [flag for name in coordinates if name in dataset.variables for flag in flags_of(dataset, name)]
    return found + [str(key) for key in dataset.variables if re.fullmatch(_OF_EVERY_VARIABLE, name_key(key))]


def _holds_flags(name: str, variable: xr.Variable) -> bool:
    declared = "flag_meanings" in variable.attrs or text_attribute(variable, "standard_name").endswith("flag")
    return declared or re.search(rf"(^|_){_FLAG_NAME}$", name_key(name)) is not None
