"""The data say whether they are exact values or intervals, and so which way a fit goes."""

from dataclasses import replace

from etglm._base.types import Name, Scope
from etglm._estimate.carriers.smoothed import KDE
from etglm._estimate.settings import Settings
from etglm._infer.diagnostics import caution
from etglm._infer.record import Record
from etglm._models.auto import fit as blending
from etglm._models.censored import fit as spread_fit
from etglm._models.censored import input_checks as suspicion
from etglm._models.censored import select as spread_auto
from etglm._models.censored.spline import LogSpline
from etglm._models.plain import fit as fitting
from etglm._read.formula import text
from etglm._read.intervals import reading
from etglm._read.intervals.reading import Reading
from etglm._read.matching import Source


def fit(formula: str, source: Source, settings: Settings, scope: Scope) -> Record:
    if isinstance(settings.carrier, LogSpline):  # `update` on auto's result
        settings = replace(settings, carrier=KDE())
    found = reading.read(formula, source, settings.bins, settings.missing, scope)
    if isinstance(found, Reading):
        return caution(spread_fit.run(found, source, settings))
    return suspicion.checked(fitting.run(formula, found, settings, scope), found)


def auto(source: Source, settings: Settings, axes: list[Name]) -> Record:
    formula = f"{' + '.join(map(text.quote, axes))} ~ 1"
    found = reading.read(formula, source, settings.bins, settings.missing, {})
    if isinstance(found, Reading):
        return spread_auto.automatic(found, source, settings)
    return suspicion.checked(blending.run(found, settings, axes), found)
