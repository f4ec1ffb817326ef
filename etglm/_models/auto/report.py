"""What `auto` decided about a column, in plain words, and how to overrule it."""

from collections.abc import Iterator

import numpy as np

from etglm._estimate.pipeline import Pipeline
from etglm._estimate.settings import Settings, per_axis
from etglm._read.formula.text import quote


def decisions(pipeline: Pipeline, asked: Settings) -> Iterator[str]:
    settings, axes = pipeline.settings, pipeline.formula.axes
    if asked.discrete == "auto" and settings.discrete:
        yield f"auto took {axes[0]} as counts. For a continuous density, pass discrete=False."
    if asked.atoms == "auto" and settings.atoms:
        values = " and ".join(f"{value:.12g}" for value in settings.atoms)
        yield f"auto gave {values} a probability of its own. To smooth it over, pass atoms=None."
    told = (per_axis(name, getattr(asked, name), axes) for name in ("transform", "support"))
    for name, kind, ties, transform, support in zip(
        axes, pipeline.kinds, pipeline.ties, *told, strict=True
    ):
        if transform == "auto" and kind.scale:
            yield (
                f"auto smoothed on the scale {kind.scale.code(quote(name))}; the bandwidth is the "
                "kernel's width at the median. For the plain scale, pass transform=None."
            )
        ends = " and ".join(f"{end:.12g}" for end in kind.support if np.isfinite(end))
        if support is None and ends and not kind.step:
            yield f"auto bounded {name} at {ends}. For no bounds, pass support=(None, None)."
        if ties.heaped_on:
            yield (
                f"{name} is heaped on multiples of {ties.heaped_on:g}, which auto smoothed over. "
                "To keep the heaps, pass discrete=True."
            )
