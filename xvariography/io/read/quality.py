"""The keyword `quality`: values are left out by their quality flags, once."""

import re
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xvariography.errors import XVariographyError, warn, warn_from_task
from xvariography.io.cf.coordinates import listed, spread
from xvariography.io.cf.flags import Flags, flags_of, is_bad, position_flags, shared_flags
from xvariography.io.cf.masking import masked
from xvariography.io.cf.roles import name_key, text_attribute
from xvariography.runtime.naming import stably_named

# Attribute of a variable whose flags have been applied. It holds what the user has yet to be told.
_SCREENED = "xvariography_screened"
_SCREENED_BY = "xvariography_screened_by"  # the flags that were applied
_ADVICE = "Choose the flags to keep with quality= (--quality), or keep all with quality=False."


@dataclass(frozen=True)
class _FlagRule:
    """Which flags of one variable pass: the `wanted` codes and meanings, or without any, all but the bad."""

    flags: Flags
    wanted: tuple[str, ...] = ()

    def passes(self, code: str) -> bool:
        meanings = self.flags.meanings(code)
        if not self.wanted:
            return not any(map(is_bad, meanings))
        named = {meaning for meaning, own, _ in self.flags.table if own in self.wanted}
        allowed = meanings <= {*self.wanted, *named}
        return code in self.wanted or (allowed and (bool(meanings) or self.flags.are_bits))


@dataclass(frozen=True)
class _FlagFilter:
    """Applies rules to an array or to one block of it."""

    name: str
    rules: tuple[_FlagRule, ...]

    def __call__(self, values: np.ndarray, *flags: np.ndarray) -> np.ndarray:
        values, note = self.applied(values, flags, counted=False)
        if note:
            warn_from_task(note)
        return values

    def applied(self, values: np.ndarray, flags: Any, counted: bool) -> tuple[np.ndarray, str]:
        """The values with NaN for those that do not pass, and what to say about it."""
        notes = []
        for rule, block in zip(self.rules, flags, strict=True):
            places, distinct = pd.factorize(np.ravel(block).astype(block.dtype.newbyteorder("=")))
            codes = [rule.flags.code(flag) for flag in distinct]
            passing = np.array([*map(rule.passes, codes), not rule.wanted])  # the last is for no flag at all
            failing = ~passing[places].reshape(block.shape) & ~np.isnan(values)
            if count := np.count_nonzero(failing):
                values = np.where(failing, np.nan, values)
            if rule.wanted:
                continue
            if count:
                amount = count if counted else "Some"
                notes.append(
                    f"{amount} values of {self.name!r} are left out: {rule.flags.name!r} calls them bad."
                )
            elif len(codes) > 1 and not rule.flags.table and not any(map(rule.flags.meanings, codes)):
                notes.append(
                    f"Nothing says what the flags in {rule.flags.name!r} mean, so they are not used."
                )
        return values, " ".join([*notes, _ADVICE]) if notes else ""


def screened(
    dataset: xr.Dataset, name: str, quality: Any, coordinates: list[str], *, quiet: bool = False
) -> xr.Dataset:
    """The dataset without the values of one variable that their flags, or their coordinates', rule out.

    `quiet` is for a variable that the call may not use. What there is to say waits for `announce_screening`.
    """
    variable = dataset.variables[name]
    if _SCREENED in variable.attrs:
        return dataset
    rules, note = _rules(dataset, name, quality, coordinates), _absent_note(dataset, name)
    if not rules and not note:
        return dataset
    if quality is False or not rules:
        variable, note = variable.copy(deep=False), "" if quality is False else note
    else:
        variable, screen = masked(name, variable, quiet=quiet), _FlagFilter(name, tuple(rules))
        flags = [dataset.variables[rule.flags.name].to_base_variable() for rule in rules]
        if variable.chunks is None:
            blocks = [spread(flag.values, flag.dims, variable.dims) for flag in flags]
            variable.data, note = screen.applied(variable.values, blocks, counted=True)
        else:
            blocks = [_lazy_like(flag, variable) for flag in flags]
            meta = variable.data._meta
            variable.data = da.map_blocks(screen, variable.data, *blocks, meta=meta, token="quality")
        variable.attrs[_SCREENED_BY] = listed(rule.flags.name for rule in rules)
    variable.attrs[_SCREENED] = note
    return dataset.assign({name: variable})


def _lazy_like(flag: xr.Variable, variable: xr.Variable) -> Any:
    """Flags as a dask array in the chunks of their variable."""
    chunks = tuple(variable.chunksizes[dim] for dim in flag.dims)
    array = (
        flag.chunk(dict(zip(flag.dims, chunks, strict=True))).data
        if flag.chunks is None
        else flag.data.rechunk(chunks)
    )
    return spread(stably_named(array), flag.dims, variable.dims)


def announce_screening(dataset: xr.Dataset, name: str) -> None:
    """Say what `screened` did to a variable, unless that has been said."""
    attrs = dataset.variables[name].attrs
    if note := attrs.get(_SCREENED):
        attrs[_SCREENED] = ""
        warn(note)


def screened_by(dataset: xr.Dataset, name: str) -> str:
    """The flags that `screened` applied to a variable, or empty text."""
    return dataset.variables[name].attrs.get(_SCREENED_BY, "")


def _rules(dataset: xr.Dataset, name: str, quality: Any, coordinates: list[str]) -> list[_FlagRule]:
    """A rule for each variable of flags. Those that `quality` says nothing about leave out the bad."""
    dims = set(dataset.variables[name].dims)

    def fitting(keys: list[str]) -> list[Flags]:
        found = (key for key in dict.fromkeys(keys) if key != name and key not in dataset.dims)
        return [Flags.of(dataset, key) for key in found if set(dataset.variables[key].dims) <= dims]

    own = fitting(flags_of(dataset, name)) or fitting(shared_flags(dataset, name))
    if quality is None or isinstance(quality, bool):
        rules = [_FlagRule(flags) for flags in own if not _is_our_status(dataset, name, flags)]
    else:
        rules = _chosen(name, own, quality)
    placing = fitting(position_flags(dataset, coordinates))
    return rules + [_FlagRule(flags) for flags in placing if flags.table and flags not in own]


def _is_our_status(dataset: xr.Dataset, name: str, flags: Flags) -> bool:
    """Whether they are the flags of a result of ours, which say how each estimate was made."""
    ours = text_attribute(dataset.variables[flags.name], "long_name").startswith("status of the estimate")
    from_table = not flags.table and f"{name}_standard_error" in dataset.variables
    return flags.name == f"{name}_flag" and (ours or from_table)


def _chosen(name: str, own: list[Flags], quality: Any) -> list[_FlagRule]:
    """A meaning applies to all flags that have it. A value applies to the chief ones."""
    items = list(quality) if isinstance(quality, set | frozenset) or np.ndim(quality) else [quality]
    if not own or not items:
        raise XVariographyError(
            f"quality is {quality!r}, but must name flags of {name!r} to keep, and its flags are in: "
            f"{listed(flags.name for flags in own)}. Link them with the attribute ancillary_variables, or "
            f"name them '{name}_qc'."
        )
    chief = min(own, key=lambda flags: flags.are_bits)
    wanted: dict[Flags, list[str]] = {flags: [] for flags in own}
    for item in items:
        word, code = name_key(item), chief.code(item)
        having = [flags for flags in own if any(word == meaning for meaning, _, _ in flags.table)]
        for flags in having:
            wanted[flags].append(word)
        if having:
            continue
        if chief.table and not (chief.meanings(code) or (chief.are_bits and code == "0")):
            choices = listed(f"{meaning} ({value})" for meaning, value, _ in chief.table)
            raise XVariographyError(f"{chief.name!r} has no flag {item!r}. Choose quality from: {choices}.")
        wanted[chief] += [code, word]
    return [_FlagRule(flags, tuple(kept)) for flags, kept in wanted.items()]


def _absent_note(dataset: xr.Dataset, name: str) -> str:
    """A DataArray that is taken from a Dataset leaves its flags behind."""
    linked = text_attribute(dataset.variables[name], "ancillary_variables").split()
    absent = [key for key in linked if key not in dataset.variables and re.search("qual|qc", key.lower())]
    if not absent or any(key.startswith(f"{name}_standard_error") for key in linked):
        return ""
    return (
        f"{name!r} has the quality flags {listed(absent)}, but they are not in the data, so bad values are "
        "used too. Pass the whole Dataset, or quality=False."
    )
