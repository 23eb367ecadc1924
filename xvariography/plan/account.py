"""A plan's account of itself, which results store: the axes, and what became of each stage."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from xvariography.automatic.findings import findings_of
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
# Why a model lacks a stage: if the fit tried it, and if it did not.
_LACKING = {
    "scale": ("it gained too little", "the model has none: it is for values that are skewed above a limit"),
    "calibration": (
        "held-out errors look normal, or are too few",
        "the held-out values are too few, or lie on tracks",
    ),
    "record": ("its gain was too small or unclear", "the model has none"),
    "tiles": ("they would lose accuracy", "the model has none, as there were few gaps to fill"),
}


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
    apart = [dim for dim in layout.batch_dims if layout.shape[layout.dims.index(dim)] > 1]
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
        kept = "all but the bad" if isinstance(options.quality, bool | None) else plain(options.quality)
        yield Stage("quality", True, f"by the flags in {flags}, which keep {kept}")
    elif options.quality is False:
        yield Stage("quality", False, "quality=False keeps every value")
    kind = "the automatic model" if Distribution.of(plan.model) else plan.model._name
    yield Stage("model", True, f"{kind}, {'as given' if options.model else 'fitted to these data'}")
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
    used = [other.name for other in plan.source.secondary if other.name not in unused]
    notes = {f"cokriged with {listed(used)}": used, f"no clear gain from {listed(unused)}": unused}
    if used or unused:
        yield Stage("secondary", bool(used), "; ".join(note for note, names in notes.items() if names))
    if plan.local:
        yield _stage(plan, "windows", f"the model is refitted in {plan.local.lattice.count:,} of them")
    if request.wanted.bounds or request.method.areas:
        yield _blocks(plan)


def _blocks(plan: Plan) -> Stage:
    method = plan.request.method
    over = ["polygons"] if method.areas else []
    for name in plan.request.wanted.bounds:
        over.append(f"the data's steps of {name}" if method.period and name == method.period.name else name)
    how = "as one system" if plan.left_out["nodes"] else "from the distributions at their nodes"
    return Stage("blocks", True, f"means over {listed(over)}, {how}")


def _learned(plan: Plan) -> Iterator[Stage]:
    """The stages that the automatic model brings. Those for rare data appear only where it has them."""
    stored, applied = Distribution.of(plan.model) or Distribution(), plan.applied
    tried = findings_of(plan.model)

    def stage(name: str, done: Any) -> Stage:
        lost, untried = _LACKING[name]
        return _stage(plan, name, done, lost if name in tried else untried)

    given = plan.options.limits is not None
    if applied.limits != NO_LIMITS:
        origin = "as given" if given else "from the variable's name, units and values"
        yield Stage("limits", True, f"{describe_limits(applied.limits)}, {origin}")
    else:
        yield _stage(
            plan, "limits", "", "limits says that there are none" if given else "the values show none"
        )
    yield stage("scale", applied.chosen and f"kriged on a {applied.chosen.name} scale")
    shapes = {"heavy tails": applied.calibration.heaviness, "local variance": applied.calibration.local}
    yield stage("calibration", " and ".join(name for name, held in shapes.items() if held))
    lean, doubt = applied.calibration.lean, applied.calibration.doubt
    rare = {
        "directions": (stored.circle, "kriged on the circle"),
        "totals": (lean, f"estimates move by {lean:+.2g} standard errors, which keeps held-out totals"),
        "voids": (doubt, f"variances grow by up to {doubt:.0%} there, as the data hold few broad patterns"),
        "wild values": (stored.tame, "they count only on the map of their own time"),
        "tracks": (stored.tracks, "their offsets widen the errors between them"),
    }
    yield from (_stage(plan, name, why) for name, (held, why) in rare.items() if held)
    record = plan.record
    yield stage("record", record and f"regressions of {len(record.stations.places)} stations on each other")
    yield stage("tiles", plan.sharing and "near targets share their neighbours")


def _stage(plan: Plan, name: str, done: Any, lacking: str = "") -> Stage:
    """Left out for the planner's reason; or else applied, if something is `done`; or else `lacking`."""
    reason = plan.left_out.get(name) or ("" if done else lacking)
    return Stage(name, not reason, reason or done)
