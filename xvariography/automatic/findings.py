"""What the fit measured of each stage that it tried, kept or not. `explain` shows it."""

import numpy as np

from xvariography.models.base import Model

Findings = dict[str, str]  # by the name of the stage


def findings_of(model: Model) -> Findings:
    """Those that a model carries."""
    return {stage: str(text) for stage, text in (model._attached("findings") or {}).items()}


def with_findings(model: Model, findings: Findings) -> Model:
    """The model, carrying these too."""
    return model._attach("findings", "", **findings_of(model) | findings)


def change(ratio: float) -> str:
    """A ratio of two scores as a signed percentage."""
    return f"{round(100 * (ratio - 1), 1) + 0.0:+.1f}%"


def likelier(gain: float) -> str:
    """A gain in the log score per held-out value, in words."""
    return f"density of held-out values {change(np.exp(min(gain, 10.0)))}"
