"""Runs every pair of features on a field with known truth. As a program, it writes the manual's table.

python -m tests.plan.combinations
"""

import warnings
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr

import xvariography as xv
from tests.plan.world import BLOCK, CENTERS, NOISE, WEEK, World, block_means, squares

WORLD = World(days=18, count=28)
DRAWS, PERIOD, NEIGHBORS = 40, 3, 16
MANUAL = Path(__file__).parents[2] / "docs" / "combinations.md"
START, END = "<!-- table -->\n", "<!-- end -->\n"
CALLS = ("interpolate_na", "cross_validate", "simulate", "flag_outliers")
KEYWORDS = {
    "model": None,  # a plain one, from `fit`
    "secondary": "other",
    "window": {"time": "12d"},
    "transform": "log",
    "limits": (0, 500),
    "mean": float(WORLD.truth.v.mean()),
    "drift": 1,
    "trend": True,
    "error": NOISE,
    "filter_nugget": "space",
    "seasonal": f"{WEEK}d",
    "detrend": True,
    "barrier": shapely.box(17.6, -10, 18.4, 8),
    "radius": {"space": 15},
    "quantiles": [0.1, 0.9],
    "chunks": {"time": 5},
}
FEATURES = (*CALLS, "two variables", "block", "polygons", "period", *KEYWORDS)
FITTED = ("model", "secondary", "transform", "mean", "drift", "error", "seasonal", "detrend")


def can_be_asked(pair):
    """Not two calls, nor polygons in a call that has no target."""
    calls = set(pair) & set(CALLS)
    return len(calls) < 2 and not (calls - {"simulate"} and "polygons" in pair)


PAIRS = list(filter(can_be_asked, combinations_with_replacement(FEATURES, 2)))


def fitted(pair):
    """The features of a pair that shape the model."""
    return tuple(name for name in FITTED if name in pair)


def keywords_of(names):
    """With a transform, a known mean is on its scale."""
    keywords = {name: KEYWORDS[name] for name in names if name in KEYWORDS}
    return keywords | (
        {"mean": float(np.log(WORLD.truth.v).mean())} if {"mean", "transform"} <= {*names} else {}
    )


@cache
def model_for(names):
    """Pairs share their fits, which take most of the time."""
    if "model" not in names:
        return xv.fit(WORLD.stations, "v", method="predictive", **keywords_of(names))
    data = np.log(WORLD.stations) if "transform" in names else WORLD.stations
    own = {name: KEYWORDS[name] for name in ("drift", "error") if name in names}
    return xv.fit(data, ["v", "other"] if "secondary" in names else "v", kernels="matern32", **own)


def request(pair):
    """The keywords of a call, and the truth at its targets."""
    keywords = keywords_of(pair) | {"model": model_for(fitted(pair)), "neighbors": NEIGHBORS}
    exact = {"error", "filter_nugget", "block", "polygons", "period"} & set(pair)
    truth, block = (WORLD.truth if exact else WORLD.readings).v, {}
    truth = WORLD.mean if "trend" in pair else truth
    if "polygons" in pair:
        to = {"polygon": squares()}
        truth = block_means(truth).stack(polygon=("x", "y")).drop_vars(["polygon", "x", "y"])
    elif "block" in pair:
        to, truth = {"x": CENTERS, "y": CENTERS}, block_means(truth)
    else:
        truth = truth.isel(WORLD.sites["point"])
        to = {"x": truth.x, "y": truth.y}
    if "block" in pair:
        block["space"] = BLOCK
    if "period" in pair:
        truth, block["time"] = truth.coarsen(time=PERIOD).mean(), f"{PERIOD}d"
    elif {"block", "polygons"} & set(pair):  # Their many nodes take time.
        truth = truth.isel(time=slice(1, None, 2))
    to["time"] = truth.time.values
    keywords |= {"block": block} if block else {}
    if set(pair) & set(CALLS) - {"simulate"}:
        own = WORLD.truth if exact and "interpolate_na" in pair else WORLD.readings
        return keywords, own.v.isel(WORLD.sites["station"])
    return keywords | {"to": to}, truth


@dataclass(frozen=True)
class Outcome:
    """A refusal; or the share of true values in the 95% intervals, the errors' size, and the account."""

    refusal: str = ""
    coverage: float = np.nan
    error_ratio: float = np.nan  # RMSE over the stated one
    skill: float = np.nan  # RMSE over the standard deviation of the truth
    stages: pd.DataFrame = None


def run(pair):
    """What becomes of a pair."""
    call = next((name for name in CALLS if name in pair), "krige")
    variable = ["v", "other"] if "two variables" in pair else "v"
    data = WORLD.stations
    # Twice the gaps, since a few dozen say little about a coverage. They would leave no whole cycle.
    if call == "interpolate_na" and "seasonal" not in pair:
        data = data.assign(v=data.v.where(data.v.roll(time=7).notnull()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            keywords, truth = request(pair)
            if "two variables" in pair:
                keywords = for_two(keywords, call)
            draws = {"realizations": DRAWS} if call == "simulate" else {}
            result = getattr(xv, call)(data, variable, **keywords, **draws).compute()
        except xv.XVariographyError as error:
            return Outcome(str(error))
    if call not in ("krige", "simulate"):
        truth = truth.where(data.v.isnull() == (call == "interpolate_na"))
    scored = np.ravel(truth.notnull())
    mean, error, lower, upper, truth = (
        np.ravel(each.transpose(*truth.dims))[scored] for each in (*intervals(call, result), truth)
    )
    rmse = np.sqrt(np.mean((mean - truth) ** 2))
    covered = np.mean((lower <= truth) & (truth <= upper))
    stages = xv.explain(result, "v" if "two variables" in pair else None).stages.set_index("stage")
    return Outcome("", covered, rmse / np.sqrt(np.mean(error**2)), rmse / truth.std(), stages)


def for_two(keywords, call):
    """The second variable gets a plain model, and none of the keywords that describe the first."""
    if call not in ("krige", "interpolate_na"):
        return keywords
    own = {name: {"v": keywords[name], "other": None} for name in FITTED if name in keywords}
    return keywords | own | {"model": {"v": keywords["model"], "other": model_for(("model",))}}


def intervals(call, result):
    """The estimate, its standard error and its 95% interval, whatever the call."""
    if call == "simulate":
        ends = result.quantile([0.025, 0.975], "realization", method="weibull")
        return result.mean("realization"), result.std("realization"), ends[0], ends[1]
    if call == "flag_outliers":  # An interval of the observed value alone, or an empty one.
        observed = result.observed.where(abs(result.score) < 1.96)
        return result.expected, xr.full_like(result.score, np.nan), observed, observed
    names = ("estimate", "standard_error") if call == "cross_validate" else ("v", "v_standard_error")
    mean, error = (result[name] for name in names)
    return mean, error, result.get("v_lower", mean - 1.96 * error), result.get("v_upper", mean + 1.96 * error)


def entry(outcome):
    """A pair's entry in the manual: the first sentence of its refusal, or a mark."""
    if outcome.refusal:
        return outcome.refusal.split(". ")[0].rstrip(".") + "."
    return "●" if outcome.stages.applied["scale"] else "○"


def table(entries):
    """The Markdown of the entries by pair. Refusals are numbered, and listed below."""
    reasons = list(dict.fromkeys(text for text in entries.values() if len(text) > 1))
    marks = {
        pair: str(reasons.index(text) + 1) if text in reasons else text for pair, text in entries.items()
    }
    letters = dict(zip(FEATURES, "abcdefghijklmnopqrstuvwxyz", strict=False))
    rows = [["", *letters.values()], ["---"] * (1 + len(letters))]
    rows += [
        [f"{letters[row]} {row}", *(marks.get((column, row), "") for column in FEATURES)] for row in FEATURES
    ]
    notes = [f"{number}. {reason}" for number, reason in enumerate(reasons, 1)]
    return "\n".join([*("|" + "|".join(row) + "|" for row in rows), "", *notes, ""])


def manual_entries():
    """The inverse of `table`, from the manual."""
    rows, notes = MANUAL.read_text().split(START)[1].split(END)[0].split("\n\n")
    reasons = dict(note.split(". ", 1) for note in notes.splitlines())
    return {
        (column, row): reasons.get(mark, mark)
        for row, line in zip(FEATURES, rows.splitlines()[2:], strict=True)
        for column, mark in zip(FEATURES, line.split("|")[2:-1], strict=True)
        if mark
    }


if __name__ == "__main__":
    before, rest = MANUAL.read_text().split(START)
    made = table({pair: entry(run(pair)) for pair in PAIRS})
    MANUAL.write_text(before + START + made + END + rest.split(END)[1])
