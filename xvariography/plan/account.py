"""A plan's account of itself, which results store: the axes, and what became of each stage."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from xvariography.automatic.findings import findings_of
from xvariography.automatic.record.stored import Record
from xvariography.bases.carried import drift_names
from xvariography.distribution.limits import describe_limits
from xvariography.distribution.predictive import NO_LIMITS
from xvariography.distribution.stored import Distribution
from xvariography.geometry.axes import Axis
from xvariography.io.cf.coordinates import listed
from xvariography.io.read.quality import screened_by
from xvariography.io.read.source import Source
from xvariography.models.storage import ATTRIBUTE as MODEL_ATTRIBUTE
from xvariography.plan.options import plain
from xvariography.plan.plan import Plan
from xvariography.secondary.variables import unused_by

ATTRIBUTE = "xvariography_plan"


class Stage(NamedTuple):
    """One row. `gain` is what the fit measured, if it tried the stage."""

    stage: str
    applied: bool
    why: str
    gain: str = ""


def recorded(plan: Plan, further: dict[str, Any], stages: tuple[Stage, ...] = ()) -> dict[str, str]:
    """The attributes that say how a result was made. `further` settings and `stages` are the caller's own."""
    if plan.options.search == "auto" and not plan.sharing:
        further = further | {"search": "informative"}
    findings, every = findings_of(plan.model), [*_asked(plan), *_learned(plan), *stages]
    rows = [stage._replace(gain=findings.get(stage.stage, ""))._asdict() for stage in every]
    return {
        MODEL_ATTRIBUTE: plan.model.to_json(),
        "xvariography_settings": plan.options.settings(plan.model, further),
        ATTRIBUTE: json.dumps({"axes": _axes(plan.source), "stages": rows}),
    }


def _axes(source: Source) -> dict[str, str]:
    layout = source.layout
    axes = {axis.name: described(axis) for axis in layout.axes}
    apart = [
        dim
        for dim, size in zip(layout.dims, layout.shape, strict=True)
        if dim in layout.batch_dims and size > 1
    ]
    return axes | ({"on no axis": f"{listed(apart)}, kriged entry by entry"} if apart else {})


def described(axis: Axis) -> str:
    """An axis's coordinates, with what each was read as."""
    pairs = zip(axis.coordinates, axis.roles or axis.coordinates, strict=True)
    names = ", ".join(name if role in (name, "other") else f"{name} as {role}" for name, role in pairs)
    return names + (f"; lags in {axis.units}" if axis.units else "")


def _asked(plan: Plan) -> Iterator[Stage]:
    """The stages that come from keywords, as far as they were given."""
    options, request = plan.options, plan.request
    if flags := screened_by(plan.source.dataset, plan.source.name):
        kept = (
            "all but the bad"
            if options.quality is None or options.quality is True
            else plain(options.quality)
        )
        yield Stage("quality", True, f"by the flags in {flags}, which keep {kept}")
    elif options.quality is False:
        yield Stage("quality", False, "quality=False keeps every value")
    automatic = "the automatic model" if Distribution.of(plan.model) else plan.model._name
    yield Stage(
        "model", True, f"{automatic}, as given" if options.model else f"{automatic}, fitted to these data"
    )
    if options.mean is not None:
        yield Stage("mean", True, f"known: {plain(options.mean)}")
    else:
        drift = drift_names(request.drift, plan.source)
        form = f"linear in {listed(drift)}" if drift else "as a constant"
        yield Stage("mean", True, f"estimated near each target, {form}")
    for name in options.given("transform", "seasonal", "detrend"):
        yield Stage(name, True, f"{plain(getattr(options, name))}, undone after kriging")
    if options.error is not None:
        yield Stage("error", True, f"{plain(options.error)}; the estimates are of the field without it")
    if request.method.filtered:
        yield Stage("filter_nugget", True, f"along {listed(sorted(request.method.filtered))}")
    if options.trend:
        yield Stage("trend", True, "the estimates are of the mean, not of the field")
    if options.barrier is not None:
        yield Stage("barrier", True, "distances go round land")
    unused = unused_by(plan.model)
    if used := [other.name for other in plan.source.secondary if other.name not in unused]:
        yield Stage(
            "secondary",
            True,
            f"cokriged with {listed(used)}" + f"; no gain from {listed(unused)}" * bool(unused),
        )
    elif unused:
        yield Stage("secondary", False, f"no clear gain from {listed(unused)}")
    if options.window is not None:
        yield _stage(
            plan,
            "windows",
            plan.local and f"the model is refitted in {plan.local.lattice.count:,} of them",
            "",
        )
    if request.wanted.bounds or request.method.areas:
        period = request.method.period
        over = ["polygons"] * bool(request.method.areas)
        over += [
            f"the data's steps of {name}" if period and name == period.name else name
            for name in request.wanted.bounds
        ]
        how = "as one system" if plan.left_out["nodes"] else "from the distributions at their nodes"
        yield Stage("blocks", True, f"means over {listed(over)}, {how}")


def _learned(plan: Plan) -> Iterator[Stage]:
    """The stages that the automatic model brings. Those for rare data appear only where it has them."""
    stored, applied = Distribution.of(plan.model) or Distribution(), plan.applied
    if applied.limits != NO_LIMITS:
        origin = (
            "as given" if plan.options.limits is not None else "from the variable's name, units and values"
        )
        yield Stage("limits", True, f"{describe_limits(applied.limits)}, {origin}")
    elif plan.options.limits is not None:
        yield Stage("limits", False, "limits says that there are none")
    else:
        yield _stage(plan, "limits", "", "the values show none")
    tried = findings_of(plan.model)
    yield _stage(
        plan,
        "scale",
        applied.chosen and f"kriged on a {applied.chosen.name} scale",
        "it gained too little"
        if "scale" in tried
        else "the model has none: it is tried on values that are skewed above a limit",
    )
    shapes = ["heavy tails"] * bool(applied.calibration.heaviness) + ["local variance"] * bool(
        applied.calibration.local
    )
    lacking = (
        "held-out values lie on the tracks"
        if stored.tracks
        else "held-out errors look normal, or are too few"
    )
    yield _stage(plan, "calibration", " and ".join(shapes), lacking)
    rare = {
        "directions": (stored.circle, "kriged on the circle"),
        "dry steps": (stored.dry_spells, "a step with every value at the limit is there everywhere"),
        "wild values": (stored.tame, "they count only on the map of their own time"),
        "tracks": (stored.tracks, "their offsets widen the errors between them"),
    }
    yield from (_stage(plan, name, why, "") for name, (held, why) in rare.items() if held)
    record = Record.of(plan.model) if plan.record else None
    lacking = "its gain was too small or unclear" if "record" in tried else "the model has none"
    yield _stage(
        plan,
        "record",
        record and f"regressions of {len(record.stations.places)} stations on each other",
        lacking,
    )
    lacking = (
        "they would lose accuracy"
        if "tiles" in tried
        else "the model has none, as there were few gaps to fill"
    )
    yield _stage(plan, "tiles", plan.sharing and "near targets share their neighbours", lacking)


def _stage(plan: Plan, name: str, done: Any, lacking: str) -> Stage:
    """Left out for the planner's reason; or else applied, if something is `done`; or else `lacking`."""
    reason = plan.left_out.get(name) or ("" if done else lacking)
    return Stage(name, not reason, reason or done)
