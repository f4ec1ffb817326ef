"""From the rows and the settings to a sample on the scale of the cells, and each axis's kind."""

from dataclasses import dataclass, replace

import numpy as np

from etglm._base.scales import PLAIN, Scale, make_scale, needs_data
from etglm._base.types import Foreign, Interval, Name
from etglm._estimate.bandwidth import rounding
from etglm._estimate.carriers.contract import wraps
from etglm._estimate.clusters import Clusters
from etglm._estimate.grid.placement import Kind
from etglm._estimate.scale_selection import best_scale
from etglm._estimate.settings import Settings, per_axis
from etglm._read.data.recoding import Recoding
from etglm._read.data.rows import Rows
from etglm._read.data.sample import Sample, Sampler

_LINE = (-np.inf, np.inf)


@dataclass(frozen=True)
class Prepared:
    sampler: Sampler
    kinds: tuple[Kind, ...]
    clusters: Clusters | None


def prepare(
    rows: Rows, settings: Settings, clustered: bool, seen: Sampler | None = None
) -> Prepared:
    """`seen` is a plain reading of the rows that are not at an atom, if there is one already."""
    transforms = per_axis("transform", settings.transform, rows.roles.axes)
    supports, recoding = _supports(settings, rows.roles.axes), _recoding(rows, settings)
    periods = recoding.periods
    from_data = "auto" in transforms or any(map(needs_data, transforms, supports))
    if seen is None and (from_data or settings.discrete or not any(transforms)):
        seen = Sampler(rows.recoded(recoding))
    kinds = []
    for k, (transform, support, period) in enumerate(
        zip(transforms, supports, periods, strict=True)
    ):
        margin = seen.sample.margins[k] if seen else None
        kind = Kind(support, PLAIN if period else _scale(transform, support, margin), period=period)
        kinds.append(_on_lattice(kind, seen, settings) if seen and settings.discrete else kind)
    scales = tuple(kind.scale for kind in kinds)
    sampler = (
        seen
        if seen and not any(scales)
        else Sampler(rows.recoded(replace(recoding, scales=scales)))
    )
    clusters = Clusters.find(sampler) if clustered else None
    if clusters is not None:
        sampler.sample = sampler.sample.deflated(clusters.design_effect)
    for k, kind in enumerate(kinds):
        if kind.scale and settings.bins is None:
            sampler.sample, gap = rounding.spread(
                sampler.sample, k, kind.scale, kind.step, kind.support
            )
            kinds[k] = replace(kind, rounding=gap)
    return Prepared(sampler, tuple(kinds), clusters)


def first_reading(rows: Rows, settings: Settings) -> Sampler:
    """The rows that are not at an atom, on the plain scale."""
    return Sampler(rows.recoded(_recoding(rows, settings)))


def _recoding(rows: Rows, settings: Settings) -> Recoding:
    axes = rows.roles.axes
    supports, periodic = _supports(settings, axes), per_axis("periodic", settings.periodic, axes)
    _check(settings, axes, supports, per_axis("transform", settings.transform, axes), periodic)
    periods = tuple(support if on else None for support, on in zip(supports, periodic, strict=True))
    return Recoding((), periods, settings.atoms or ())


def _supports(settings: Settings, axes: tuple[Name, ...]) -> list[Interval]:
    if len(axes) > 1 and isinstance(settings.support, tuple):
        raise ValueError(
            "With several axes, support must name its axis, as in "
            f"{{{axes[0]!r}: {settings.support}}}."
        )
    return [support or _LINE for support in per_axis("support", settings.support, axes)]


def _check(
    settings: Settings,
    axes: tuple[Name, ...],
    supports: list[Interval],
    transforms: list[Foreign],
    periodic: list[Foreign],
) -> None:
    for option in ("discrete", "atoms"):
        if getattr(settings, option) == "auto":
            raise ValueError(
                f"{option}='auto' is for etglm.auto(). In fit(), say what it is to be."
            )
        if getattr(settings, option) and len(axes) > 1:
            raise ValueError(f"{option}= works on one axis only, but the axes are {list(axes)}.")
    if settings.discrete and settings.bins is not None:
        raise ValueError("With discrete=True the cells are the lattice. Leave out bins=.")
    for name, support, transform, on in zip(axes, supports, transforms, periodic, strict=True):
        if not on:
            continue
        if not np.isfinite(support).all():
            example = "(0, 360)" if len(axes) == 1 else f"{{{name!r}: (0, 360)}}"
            raise ValueError(
                f"periodic=True needs both ends of the period of {name!r}, as in support={example}."
                + f" If only one axis is periodic, name it: periodic={{{axes[0]!r}: True}}."
                * (len(axes) > 1)
            )
        if transform not in (None, "auto", PLAIN):
            raise ValueError(
                f"The periodic axis {name!r} takes no transform. Leave one of them out."
            )
        if not wraps(settings.carrier) or (
            isinstance(settings.bandwidth, str) and settings.bandwidth == "local"
        ):
            raise ValueError(
                "periodic=True works with the carriers 'kde', 'jln' and 'uniform', and with one "
                "bandwidth for the whole period."
            )


def _scale(transform: Foreign, support: Interval, margin: Sample | None) -> Scale:
    if transform is None or isinstance(transform, Scale):
        return transform or PLAIN
    if margin is None:
        return make_scale(transform, support)
    if transform == "auto":
        return best_scale(margin.x, margin.weights, support)
    return make_scale(transform, support, margin.x, margin.weights)


def _on_lattice(kind: Kind, seen: Sampler, settings: Settings) -> Kind:
    """Find the step, and move the support's ends to the edges of the outer values' cells."""
    step, first = rounding.lattice_step(seen, kind.period), seen.sample.low[0]
    (low, high), scale = kind.support, kind.scale
    if low == -np.inf and first >= 0:
        low = 0.0
    # A scale's own ends, and the upper end of a period, are not values.
    low = max(low, scale.ends[0] + 1e-6 * step)
    high = min(high, scale.ends[1] - 1e-6 * step) - 1e-6 * step * bool(kind.period)
    below, above = np.floor(np.array([first - low, high - first]) / step + 1e-8)
    # An atom at an end takes that value out of the lattice.
    while below > 0 and first - step * below in (settings.atoms or ()):
        below -= 1
    low, high = first - step * (below + 0.5), first + step * (above + 0.5)
    return replace(kind, step=step, support=(max(low, scale.ends[0]), min(high, scale.ends[1])))
