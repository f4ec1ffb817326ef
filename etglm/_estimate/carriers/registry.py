"""From the `carrier` argument to a carrier."""

from etglm._base.errors import choice
from etglm._base.types import Foreign
from etglm._estimate.carriers import local_likelihood, smoothed  # noqa: F401 (they declare theirs)
from etglm._estimate.carriers.contract import SHORT_FORMS, Carrier
from etglm._estimate.carriers.families import classic, family_of
from etglm._estimate.carriers.parametric import Parametric


def resolve(carrier: Foreign) -> Carrier:
    if isinstance(carrier, str):
        return SHORT_FORMS[choice("carrier", carrier, SHORT_FORMS)]
    if isinstance(carrier, Carrier):
        return carrier
    if family_of(classic(carrier)) is not None:
        return Parametric(carrier)
    raise TypeError(
        f"carrier must be one of {', '.join(map(repr, SHORT_FORMS))}, an instance of a class in "
        "etglm.carriers, or one of scipy's classic continuous distributions (an rv_continuous), "
        f"such as stats.gamma or stats.gamma(2), but is {carrier!r}."
    )
