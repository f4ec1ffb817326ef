"""The data say whether they are exact values or intervals, and so which way a fit goes."""

from dataclasses import replace

from etglm._base.types import Name, Scope
from etglm._estimate.carriers.smoothed import KDE
from etglm._estimate.composite.spline import LogSpline
from etglm._estimate.settings import Settings, without_dicts
from etglm._infer.diagnostics import diagnosed
from etglm._infer.record import Record
from etglm._models.auto import fit as auto_fit
from etglm._models.censored import fit as censored_fit
from etglm._models.censored import input_checks
from etglm._models.joint import fit as joint_fit
from etglm._models.joint.carrier import JointCarrier
from etglm._models.joint.record import JointRecord
from etglm._models.plain import fit as plain_fit
from etglm._read.formula import text
from etglm._read.intervals import reading
from etglm._read.intervals.reading import Reading
from etglm._read.matching import Source


def fit(formula: str, source: Source, settings: Settings, scope: Scope) -> Record:
    if isinstance(settings.carrier, LogSpline):  # `update` on auto's result
        settings = replace(settings, carrier=KDE())
    if isinstance(settings.carrier, JointCarrier):
        settings = joint_fit.for_terms(source, settings)
    found = reading.read(formula, source, settings.bins, settings.missing, scope)
    if isinstance(found, Reading):
        return diagnosed(censored_fit.run(found, source, settings))
    return input_checks.checked(plain_fit.run(formula, found, settings, scope), found)


def auto(source: Source, settings: Settings, axes: list[Name]) -> Record | JointRecord:
    if len(axes := list(dict.fromkeys(axes))) > 1:
        return joint_fit.run(source, settings, axes)
    settings, formula = without_dicts(settings, axes), f"{text.quote(axes[0])} ~ 1"
    found = reading.read(formula, source, settings.bins, settings.missing, {})
    if isinstance(found, Reading):
        return censored_fit.automatic(found, source, settings)
    return input_checks.checked(auto_fit.run(found, settings, axes), found)
