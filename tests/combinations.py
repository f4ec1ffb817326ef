"""Seeded combinations of every option, with data that suit them, put through the battery."""

import contextlib
import re
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path

import battery
import numpy as np
import pandas as pd
from direct import CARRIERS, KERNELS
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import special, stats

import etglm

CALLS = ("fit", "auto", "conditional", "auto(given=)")
INF = np.inf
_COSTLY = ("plot", "estimate", "gof", "update", "contrast")
_LIMITS = (Path(__file__).parents[1] / "docs" / "limits.md").read_text(encoding="utf-8")
_REFUSED = _LIMITS.split("## Combinations that are refused")[1].split("\n## ")[0]
REFUSALS = re.findall(r'"([^"|]+)"', " ".join(re.findall(r"\|([^|\n]*)\|\n", _REFUSED)))

# From a standard normal score to a value; the scale that suits it; and its natural bounds.
KINDS = {
    "plain": (lambda e: 3 + e, None, None),
    "bimodal": (lambda e: e + 1.5 * np.tanh(4 * e), None, None),
    "heavy": (lambda e: np.sinh(e), "asinh", None),
    "positive": (lambda e: np.exp(0.7 * e), "log", (0, None)),
    "negative": (lambda e: 2 - np.exp(0.7 * e), "log", (None, 2)),
    "share": (lambda e: special.expit(e), "logit", (0, 1)),
    "count": (lambda e: stats.nbinom.ppf(special.ndtr(e), 3, 0.4), "log", None),
    "angle": (lambda e: (350 + 40 * e) % 360, None, (0, 360)),
}


@dataclass(frozen=True)
class Case:
    """A call, and its table. Beside `x`, that holds what is known of x in `seen`, `low`, `high`."""

    call: str
    kind: str
    table: pd.DataFrame
    axes: list
    formula: str = ""
    options: dict = field(default_factory=dict)

    def __repr__(self):
        return f"{self.call} {self.kind} {self.formula or self.axes} {self.options}"

    @property
    def is_conditional(self):
        return self.call in CALLS[2:]

    def fitted(self, convert=lambda table: table):
        table = convert(self.table.drop(columns=["seen", "low", "high"]))
        if self.formula:
            return getattr(etglm, self.call)(self.formula, table, **self.options)
        return etglm.auto(table, self.axes if self.axes[1:] else "x", **self.options)

    @property
    def used(self):
        """The rows that the call should use, with a plain number in `x`."""
        table = self.table.query(self.options.get("subset", "k >= 0")).dropna(subset="low")
        table = table[table["k"] > 0] if "counts" in self.options else table
        inside = table["seen"].fillna(table["low"].where(np.isfinite(table["low"]), table["high"]))
        return table.assign(x=inside)

    def rows(self, name="x"):
        table, ones = self.used, np.ones(len(self.used))
        counts, weights = (
            table[self.options[key]].to_numpy(float) if key in self.options else ones
            for key in ("counts", "weights")
        )
        size = (counts @ weights) ** 2 / (counts @ weights**2) / (1 + ("clusters" in self.options))
        if name != "x":
            return replace(battery.Rows.of(table[name]), weights=counts * weights, size=size)
        limits = tuple(
            end if limit is None else table[limit].to_numpy() if isinstance(limit, str) else limit
            for limit, end in zip(
                self.options.get("truncated", [None] * 2), (-INF, INF), strict=True
            )
        )
        seen = table[["seen", "low", "high"]].to_numpy().T
        return battery.Rows(*seen, counts * weights, size, limits)


class Chance:
    def __init__(self, seed):
        self.random = np.random.default_rng([20, seed])

    def __call__(self, probability):
        return self.random.random() < probability

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def some(self, probability, **choices):
        """Each option with this probability, at one of its values."""
        return {name: self.pick(*values) for name, values in choices.items() if self(probability)}


def draw(seed):
    chance, call = Chance(seed), CALLS[seed % len(CALLS)]
    kind = chance.pick(*(k for k in KINDS if k != "angle" or call in CALLS[:2]))
    axes = ["x"]
    if call in CALLS[:2] and chance(0.25):
        axes += chance.pick(["y"], ["y"], ["y"], ["y", "z"], ["y", "z", "u"][: 1 + 2 * (seed % 2)])
    case = Case(call, kind, _table(chance.random, kind, chance.pick(150, 250, 400)), axes)
    for step in (_column, _recording, _sampling, _model):
        case = step(case, chance)
    return case


def _table(random, kind, size):
    z, u, noise, other = random.normal(size=(4, size))
    g, cluster = random.choice(["a", "b", "c"], size), random.integers(60, size=size)
    e = 0.4 * z + 0.3 * (g == "b") + 0.2 * random.normal(size=60)[cluster] + 0.85 * noise
    x = KINDS[kind][0](e)
    step = 0.5 if kind == "count" else 0
    return pd.DataFrame(
        {"x": x, "seen": x, "low": x - step, "high": x + step, "y": 0.5 * e + other, "z": z}
        | {"u": np.exp(0.5 * u), "g": g, "id": cluster, "stratum": cluster % 4}
        | {"w": random.uniform(0.3, 2, size), "k": random.choice([0, 1, 1, 1, 1, 2], size)}
    )


def _column(case, chance):
    """The options that say what kind of column x is. `auto` is mostly left to find out."""
    _, scale, support = KINDS[case.kind]
    table, options, told = case.table, {}, not case.call.startswith("auto") or chance(0.3)
    if case.kind == "angle":
        options = {"periodic": True, "support": support}
    elif told and case.kind == "count":
        options = {"discrete": True} | chance.some(0.4, transform=["log"], support=[(0, None)])
    elif told and scale and chance(0.75):
        options = {"transform": scale if chance(0.8) else "auto"}
        options |= {"support": support} if support and (support[1] == 2 or chance(0.5)) else {}
    elif told and support and chance(0.1 if case.is_conditional else 0.7):
        options = {"support": support}
    if case.kind in ("positive", "share", "count", "plain") and chance(0.2):
        table, at = table.copy(), chance.random.random(len(table)) < 0.25
        table.loc[at, ["x", "seen", "low", "high"]] = 0, 0, -1e-9, 0
        options |= {"atoms": [0]} if told else {}
    if case.call == "fit" and options.get("transform") == "log" and case.kind == "count":
        options["atoms"] = [0]
    if case.axes[1:]:
        by_axis = ("transform", "support", "periodic") + ("discrete", "atoms") * (
            case.call == "auto"
        )
        options = {k: {"x": v} if k in by_axis else v for k, v in options.items()}
    return replace(case, table=table, options=options)


def _recording(case, chance):
    """Round, bracket, censor or truncate x; seldom where that is sure to be refused."""
    table, options, random = case.table.copy(), dict(case.options), chance.random
    x, size = table["x"].to_numpy(), len(table)
    if (case.axes[1:] or case.kind in ("count", "angle") or (x == 0).any()) and chance(0.9):
        return case
    if chance(0.15):
        table["entry"] = np.quantile(x, random.uniform(0, 0.5, size))
        table.loc[random.random(size) < 0.5, "entry"] = x.min()
        options["truncated"] = ("entry", None)
        table = table[table["x"] > table["entry"]].reset_index(drop=True)
        x, size = table["x"].to_numpy(), len(table)
        if not (x == 0).any():
            options.pop("atoms", None)
    way = chance.pick("exact", "exact", "exact", "exact", "rounded", "brackets", "censored")
    if (
        way == "rounded"
        and case.kind in ("plain", "bimodal", "heavy")
        and not options.get("truncated")
    ):
        x = np.round(x, 1)
        table = table.assign(x=x, seen=x, low=x - 0.05, high=x + 0.05)
    elif way == "brackets" and "truncated" not in options:
        low, high = KINDS[case.kind][2] or (None, None)
        inner = np.unique(np.quantile(x, np.linspace(0, 1, 11)[1:-1]).round(3))
        edges = np.union1d(inner, [-INF if low is None else low, INF if high is None else high])
        cut = pd.IntervalIndex.from_breaks(edges)[np.maximum(edges.searchsorted(x) - 1, 0)]
        table = table.assign(x=cut, seen=np.nan, low=cut.left, high=cut.right)
    elif way == "censored":
        ends = np.quantile(x, random.uniform(0.5, 1, size))
        ends, options["censored"] = np.where(random.random(size) < 0.3, INF, ends), "running"
        table["running"] = running = x > ends
        table.loc[running, ["x", "low"]] = np.c_[ends, ends][running]
        table.loc[running, ["seen", "high"]] = np.nan, INF
    return replace(case, table=table, options=options)


def _sampling(case, chance):
    options = chance.some(0.2, weights=["w"], counts=["k"], clusters=["id", ["stratum", "id"]])
    options |= chance.some(0.1, strata=["stratum"], subset=["u < 2"], random_state=[7])
    table = case.table
    if chance(0.1):
        options["missing"] = "raise"
    elif chance(0.15):
        table = table.assign(**{name: table[name].mask(table.index < 3) for name in ("x", "low")})
    return replace(case, table=table, options=case.options | options)


def _model(case, chance):
    options, formula = {}, ""
    smoothing = {"adjust": [0.8, 1.3], "penalty": [0.5, "cv"]}
    if case.call == "fit":
        formula = chance.pick("x ~ 1", "~ x + I(x**2)", "x ~ ns(x, df=3)", "x ~ poly(x, 2) * g")
        if case.kind == "angle":
            formula = chance.pick("x ~ 1", "x ~ cos(x * pi / 180) * g")
        if case.axes[1:]:
            formula = " + ".join(case.axes) + " ~ " + chance.pick("x * y", "y * g + x")
        rules = ["silverman", "scott", "cv", "aic", "amise", "local"]
        more = [etglm.carriers.HjortGlad("mixture"), stats.t]
        options = chance.some(
            0.3, carrier=CARRIERS + more, **{chance.pick("bandwidth", "bandwidth", "bw"): rules}
        )
        options |= chance.some(0.15, **smoothing)
    elif case.call == "conditional":
        formula = "x ~ " + chance.pick("z", "z + g", "ns(z, df=3) + g", "z * g + log(u)")
        options = chance.some(0.3, scale=["~ z", "~ ."], shape=["~ z", "~ g"])
        carriers = ["jln", "jones", "uniform", stats.norm]
        options |= chance.some(0.15, carrier=carriers, bandwidth=[0.3, "scott", "cv"], **smoothing)
        if case.options.get("transform") == "log" and chance(0.3):
            formula += " + offset(0.1 * log(u))"
    elif case.call == "auto(given=)":
        options = {"given": chance.pick(["z"], ["z", "g"], ["g"], ["z", "g", "u"])}
    if not case.is_conditional:
        errors = ["delta", "naive"] * 2 + ["bootstrap"] * (not case.axes[1:])
        options |= chance.some(0.15, kernel=list(KERNELS), cov_type=errors, bins=[60])
    return replace(case, formula=formula, options=case.options | options)


@contextlib.contextmanager
def listed_refusals_allowed():
    """A refusal passes if its message has words that docs/limits.md quotes."""
    try:
        yield
    except (ValueError, TypeError, NotImplementedError) as error:
        if not any(words in str(error) for words in REFUSALS):
            raise


def _at(case, result, method):
    """A member, as a function of one value of x for each row, under that row's own law."""
    table = case.used

    def by_group(x):
        found = np.empty(len(table))
        groups = result.groups or {None: result}
        for label, density in groups.items():
            mine = (table["g"] == label).to_numpy() | (label is None)
            found[mine] = method(density.marginal("x"), x[mine])
        return found

    def by_row(x):
        return result.cdf(table.assign(x=x))

    return by_row if case.is_conditional else by_group


def _against_rows(case, result):
    table, rows, cdf = case.used, case.rows(), _at(case, result, etglm.Density.cdf)
    if case.is_conditional:
        mean, factors = np.average(result.mean(table), weights=rows.weights), result.logpdf(table)
    else:
        mean = result.marginal("x").mean()
        factors = _at(case, result, battery.log_factor)(table["x"].to_numpy())
    if not {"weights", "clusters", "strata", "bins"} & case.options.keys():
        factors = result.logpdf(table) if case.axes[1:] and not result.groups else factors
        if not (case.axes[1:] and result.groups):
            battery.against_likelihood(result.llf, factors, cdf, rows)
    found = [battery.against_rows(cdf, None if case.kind == "angle" else mean, rows)]
    for name in case.axes[1:]:
        margin = result.marginal(name)
        found.append(battery.against_rows(margin.cdf, margin.mean(), case.rows(name)))
    return next(filter(None, found), None)


def _profile(case, result):
    """The probability below each row, which no twin may change."""
    return _at(case, result, etglm.Density.cdf)(case.used["high"].to_numpy())


def _moved(case, factor, shift):
    """The same case, with x in other units or from another origin."""

    def move(value):
        if isinstance(value, dict):
            return {name: move(one) for name, one in value.items()}
        if isinstance(value, list | tuple):
            return type(value)(map(move, value))
        return None if value is None else value * factor + shift

    names = [name for name in ("x", "seen", "low", "high", "entry") if name in case.table]
    table = case.table.assign(**{n: move(case.table[n]) for n in names if n != "x"})
    if isinstance(case.table["x"].dtype, pd.IntervalDtype):
        table["x"] = pd.IntervalIndex.from_arrays(
            table["low"], table["high"].mask(table["low"].isna())
        )
    else:
        table["x"] = move(case.table["x"])
    options = {k: move(v) if k in ("support", "atoms") else v for k, v in case.options.items()}
    return replace(case, table=table, options=options)


def twins(case):
    """For each thing that should not matter: a case, its table's kind, and the tolerance."""
    import dask.dataframe
    import polars

    def same(table):
        return table

    table, options = case.table, case.options
    renamed = table.assign(g=table["g"].map({"a": "z", "b": "m", "c": "k"}), id=99 - table["id"])
    found = {
        "row order": (replace(case, table=table.sample(frac=1, random_state=1)), same, 1e-6),
        "labels": (replace(case, table=renamed), same, 1e-3),
    }
    if "counts" in options:
        repeated = table.loc[table.index.repeat(table["k"])]
        repeated = repeated.set_axis(repeated.index + 1e-3 * repeated.groupby(level=0).cumcount())
        plain = {name: value for name, value in options.items() if name != "counts"}
        found["counts"] = replace(case, table=repeated, options=plain), same, 1e-6
    if not isinstance(table["x"].dtype, pd.IntervalDtype):
        found["polars"] = case, polars.from_pandas, 1e-9
        found["Dask"] = case, lambda table: dask.dataframe.from_pandas(table, 3), 1e-6
    # The default ends of a log or a logit, and the bounds that are guessed, are at 0 and 1.
    guessed = case.call == "fit" and not case.rows().complete  # for the E step
    anchored = "support" not in options and (
        case.kind == "share" or "transform" in options or guessed
    )
    if case.kind not in ("count", "angle") and not (anchored and case.kind == "share"):
        # asinh rounds its width to a few decimal digits, and whole numbers would be counts.
        found["units"] = _moved(case, 1e-3, 0), same, 1e-3
    if case.kind not in ("count", "angle") and case.call in CALLS[::2] and not anchored:
        found["origin"] = _moved(case, 1, -100 if case.kind == "negative" else 100), same, 1e-3
    return found


def check(seed, share_of_costly=1.0):
    """Put one combination through the battery. Returns whether it was fitted, or refused."""
    case, result, chance = draw(seed), None, Chance(seed + 10**6)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", etglm.EtglmWarning)
        with listed_refusals_allowed():
            result = case.fitted()
        if result is None:
            return False
        conflict = _against_rows(case, result)
        parametric = str(case.options.get("carrier", "")).startswith(("uniform", "<scipy"))
        if case.call == "fit":  # it does as it is told, and a family may not suit the data
            assert not conflict or caught or parametric, conflict
        else:
            assert not conflict or any(battery.is_self_check(w.message) for w in caught), conflict

        table, profile = case.used, _profile(case, result)
        battery.against_itself(result.given(table.iloc[0]) if case.is_conditional else result)
        for copy in battery.copies(result):
            assert_allclose(_profile(case, copy), profile, atol=1e-9, err_msg="a copy")
        name, (twin, convert, tolerance) = chance.pick(*twins(case).items())
        with listed_refusals_allowed():
            again = pd.Series(_profile(twin, twin.fitted(convert)), twin.used.index)
            assert_allclose(again[table.index], profile, atol=tolerance, err_msg=name)
        for name, call in battery.members(result, table.iloc[:20]).items():
            if not name.startswith(_COSTLY) or chance(share_of_costly):
                with listed_refusals_allowed():
                    call()
        pyplot.close("all")
    return True
