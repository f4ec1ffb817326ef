"""From the arguments and the response's values to its scale, atoms and lattice."""

from dataclasses import dataclass, replace

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.errors import NotEstimable
from etglm._base.scales import PLAIN, Scale, make_scale, needs_ends, spanning
from etglm._base.types import Array, Interval, Name
from etglm._estimate import recognise
from etglm._estimate.bandwidth.ties import Ties, find_ties
from etglm._estimate.scale_selection import best_scale, candidate_scales
from etglm._estimate.settings import Settings
from etglm._models.conditional.outcome import Outcome
from etglm._read.data.blocks import Roles
from etglm._read.data.rows import select
from etglm._read.data.sample import Sampler
from etglm._read.data.tables import Table
from etglm._read.masses import Masses

_LINE = (-np.inf, np.inf)
_LONGEST = 20_000


@dataclass(frozen=True)
class Recorded:
    """The response's distinct values, and how often each occurs."""

    name: Name
    x: Array
    frequencies: Array

    @cached_property
    def ties(self) -> Ties:
        table = Table([self.name], lambda _: self.x)
        rows = select(table, Roles((self.name,), (), "drop"), None, self.frequencies, ())
        return find_ties(Sampler(rows).sample.margins[0])

    def without(self, atoms: Array) -> "Recorded":
        keep = ~np.isin(self.x, atoms)
        return self if keep.all() else Recorded(self.name, self.x[keep], self.frequencies[keep])

    @property
    def lattice(self) -> float:
        if (self.x == np.round(self.x)).all() and np.abs(self.x).max() < 2**53:
            return float(np.gcd.reduce(np.diff(self.x).astype(np.int64)))
        return float(f"{self.ties.lattice:.10g}")

    @property
    def rounding(self) -> float:
        """The step to which values seem to be rounded, if that has tied many of them."""
        resolution = self.ties.resolution
        return resolution if len(self.x) < 0.8 * self.frequencies.sum() else 0.0

    @property
    def walls(self) -> Interval:
        """The end values, where they hold too many rows for the counts to be tailing off."""
        counts = np.r_[0, self.frequencies, 0]
        least = max(5, 0.02 * counts.sum())
        return (
            self.x[0] if counts[1] >= max(least, counts[2] / 4) else -np.inf,
            self.x[-1] if counts[-2] >= max(least, counts[-3] / 4) else np.inf,
        )


def recorded(name: Name, y: Array, masses: Masses) -> Recorded:
    x, which = np.unique(y, return_inverse=True)
    found = Recorded(name, x, np.bincount(which, masses.frequencies))
    _ = found.ties  # refuses a constant column
    return found


def _named(name: str, support: Interval, values: Recorded) -> Scale:
    """A log measures from the support's one end, whichever that is."""
    if (own := spanning(support)).name == name:
        return own
    return make_scale(name, support, values.x, values.frequencies)


def outcome_of(values: Recorded, settings: Settings) -> Outcome:
    atoms, name = np.array(settings.atoms or (), float), values.name
    if absent := [atom for atom in atoms if atom not in values.x]:
        raise ValueError(
            f"atoms has {absent[0]:g}, but no row of {name!r} has that value. Remove it from atoms."
        )
    rest = values.without(atoms)
    if len(rest.x) < 2 - settings.discrete:
        raise NotEstimable(
            f"Apart from its atoms, {name!r} has too few distinct values for a density. Name fewer "
            "atoms, or pass discrete=True."
        )
    if settings.discrete:
        return _on_lattice(values, rest, atoms, settings)
    scale = settings.transform or PLAIN
    if isinstance(scale, str):
        scale = _named(scale, settings.support or _LINE, rest)
    if settings.support not in (None, _LINE) and not np.allclose(
        scale.ends, settings.support, 1e-12, 0
    ):
        raise ValueError(
            "In a conditional density, support only gives the ends from which transform='log' "
            "(one end) or transform='logit' (both) measures. Pass one of those with it."
        )
    low, high = scale.ends
    if outside := [float(x) for x in rest.x[[0, -1]] if not low < x < high]:
        remedy = f"atoms=[{outside[0]:g}]" if outside[0] in (low, high) else "a wider support="
        raise ValueError(
            f"transform={scale.name!r} needs values inside ({low:g}, {high:g}), but {name!r} has "
            f"{outside[0]:g}. Pass {remedy}, or transform='asinh'."
        )
    return Outcome(name, scale, atoms, rest.rounding, False, 0.0, (low, high), _LINE)


def _on_lattice(values: Recorded, rest: Recorded, atoms: Array, settings: Settings) -> Outcome:
    """The outcome of counts: their step, their first and last values, and any walls."""
    step, origin = values.lattice, float(values.x[0])
    places = (values.x - origin) / (step or 1)
    if not step or np.abs(places - np.round(places)).max() > 1e-7:
        raise ValueError(
            f"discrete=True needs evenly spaced values, but those of {values.name!r} are not. "
            "Round them, or pass discrete=False."
        )
    bottom, top = settings.support or _LINE
    if outside := [float(x) for x in values.x[[0, -1]] if not bottom <= x <= top]:
        raise ValueError(
            f"support is ({bottom:g}, {top:g}), but {values.name!r} has {outside[0]:g}. Pass a "
            "wider support."
        )
    bottom = 0 if bottom == -np.inf and origin >= 0 else bottom
    steps = np.floor(np.array([origin - bottom, top - origin]) / step + 1e-9)
    low, high = origin - step * steps[0], origin + step * steps[1]
    while np.isclose(atoms, low).any():
        low += step
    while np.isclose(atoms, high).any():
        high -= step
    scale, edges = settings.transform or PLAIN, (low - step / 2, high + step / 2)
    if isinstance(scale, str):
        one_end = scale == "log" and np.isfinite(low)
        scale = _named(scale, (edges[0], np.inf) if one_end else edges, values)
    if not scale.ends[0] <= edges[0] + 1e-9 * step or not edges[1] - 1e-9 * step <= scale.ends[1]:
        raise ValueError(
            f"With discrete=True, transform={scale.name!r} needs the ends from which it measures: "
            "'log' needs counts that are not negative or one end of support, and 'logit' both ends."
        )
    support = round(float(low), 12), round(float(high), 12)
    return Outcome(values.name, scale, atoms, step, True, origin, support, rest.walls)


def are_counts(values: Recorded) -> bool:
    """On a very long lattice, a density does as well."""
    counts = len(values.x) > 1 and recognise.is_counts(values.x, values.frequencies)
    return bool(counts and np.ptp(values.x) <= _LONGEST * values.lattice)


def _scales(rest: Recorded) -> list[Scale]:
    """The plain scale, and the logs and logit that the values allow.

    Where there is none, the asinh that suits the values by themselves, if any does.
    """
    x, weights = rest.x, rest.frequencies
    top = 0.0 if x[-1] < 0 else 1.0 if 0.5 < x[-1] < 1 else np.inf
    allowed = [scale for scale in candidate_scales(x, weights, (-np.inf, top)) if scale.bounded]
    if allowed:
        return [PLAIN, *allowed]
    own = best_scale(x, weights, _LINE)
    return [PLAIN, replace(own, unit=1.0)] if own else [PLAIN]


def _spelled(scale: Scale) -> Scale | str | None:
    """As `transform=` takes it: by name, if the name says it all."""
    return scale.name if not scale or (scale.bounded and scale.ends[0] == 0) else scale


def candidates(values: Recorded, settings: Settings) -> list[Settings]:
    """Every way to fill in the arguments that are "auto". Their likelihoods are comparable."""
    transform, discrete, atoms = settings.transform, settings.discrete, settings.atoms
    support = settings.support or _LINE
    if discrete == "auto":
        measured = transform == "logit" or (needs_ends(transform) and values.x[0] < 0)
        discrete = are_counts(values) and (settings.support is not None or not measured)
    heaps: list[tuple[float, ...] | None] = [atoms]
    if atoms == "auto" and discrete:
        heaps = [None]
        if values.walls[0] > -np.inf and values.x[0] < 2 * values.lattice:
            heaps.append((float(values.x[0]),))
        if len(values.x) <= 5:  # a multinomial logit
            heaps.append(tuple(values.x[:-1].tolist()))
        heaps = list(dict.fromkeys(heaps))
    elif atoms == "auto":
        at_ends = [end for end in support if end in values.x]  # no log or logit can hold these
        heaps = [tuple(sorted({*recognise.atoms(values.x, values.frequencies), *at_ends})) or None]
    tried = []
    for heap in heaps:
        rest, scales = values.without(np.array(heap or ())), [transform]
        if transform == "auto" and discrete:
            scales = [None] + ["log"] * bool(values.x[0] >= 0 and len(rest.x) > 2)
        elif transform == "auto" and support != _LINE:
            scales = [spanning(support).name]
        elif transform == "auto":
            scales = list(map(_spelled, _scales(rest)))
        tried += [replace(settings, transform=s, discrete=discrete, atoms=heap) for s in scales]
    return tried
