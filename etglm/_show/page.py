"""Laying out a summary as text, HTML and LaTeX."""

import html
import itertools
import textwrap
from dataclasses import dataclass

import pandas as pd

from etglm._base.types import Foreign
from etglm._show import markup

Facts = list[tuple[str, str]]


@dataclass(frozen=True, repr=False)
class Summary:
    """A summary table. Print it, or let a notebook show it."""

    _title: str
    _heading: Facts  # each on a line of its own
    _left: Facts
    _right: Facts
    _table: list[list[str]]
    _notes: list[str]

    def as_text(self) -> str:
        """The summary as plain text."""
        head, *lines = markup.as_text(self._table)
        indent = max(len(label) for label, _ in self._heading + self._left) + 2
        left = [f"{label + ':':<{indent}}{value}" for label, value in self._left]
        column = max(map(len, left)) + 4
        right = [f"{label + ':':<20}{value}" for label, value in self._right]
        pairs = [
            (a.ljust(column) + b).rstrip()
            for a, b in itertools.zip_longest(left, right, fillvalue="")
        ]
        width = max(78, *map(len, [head, *lines, *pairs]))
        heading = [
            textwrap.fill(
                value,
                width,
                initial_indent=f"{label}:".ljust(indent),
                subsequent_indent=" " * indent,
                break_long_words=False,
                break_on_hyphens=False,
            )
            for label, value in self._heading
        ]
        notes = [textwrap.fill(note, width, break_on_hyphens=False) for note in self._notes]
        double, single = "=" * width, "-" * width
        title = self._title.center(width).rstrip()
        return "\n".join(
            [title, double, *heading, *pairs, double, head, single, *lines, double, *notes]
        )

    @property
    def _facts(self) -> markup.Cells:
        rows = [[f"{label}:", value] for label, value in self._heading]
        for pair in itertools.zip_longest(self._left, self._right):
            rows.append([cell for f in pair for cell in ((f"{f[0]}:", f[1]) if f else ("", ""))])
        return rows

    @property
    def tables(self) -> list[Foreign]:
        """The facts, then the coefficients, each as a statsmodels `SimpleTable`.

        Examples
        --------
        >>> import etglm
        >>> m = etglm.fit("~ waiting", etglm.datasets.faithful())
        >>> m.summary().tables[1].data[0][:3]
        ['', 'coef', 'std err']
        """
        facts = markup.simple_table(self._facts, False, self._title)
        return [facts, markup.simple_table(self._table, True)]

    def as_html(self) -> str:
        """The summary as HTML that takes the page's colours, with the user's text escaped."""
        tables = markup.as_html(self._facts, False, self._title) + markup.as_html(self._table, True)
        notes = "".join(
            f'<p style="margin:0.4em 0.7em 0;text-align:left;opacity:0.8">{html.escape(note)}</p>'
            for note in self._notes
        )
        return (
            '<div class="tex2jax_ignore mathjax_ignore" style="display:table;max-width:56em;'
            f'font-size:0.9em;line-height:1.35">{tables}{notes}</div>'
        )

    def as_latex(self) -> str:
        """The summary as LaTeX, with the user's text escaped. It needs the package booktabs."""
        parts = [
            rf"\textbf{{{markup.tex(self._title)}}}",
            markup.as_latex(self._facts, False),
            markup.as_latex(self._table, True),
        ]
        body = "\n\n\\smallskip\n".join(parts)
        notes = [rf"\noindent{{\small {markup.tex(note)}\par}}" for note in self._notes]
        return "\n".join([r"\begin{center}\small", body, r"\end{center}", *notes])

    def as_csv(self) -> str:
        """The facts, an empty line, and the coefficients, as they are printed."""
        return "\n".join(map(markup.as_csv, (self._facts, self._table)))

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def count(value: float) -> str:
    return f"{value:.0f}" if float(value).is_integer() else f"{value:.1f}"


def number(value: float) -> str:
    """Four significant digits, without an exponent where that stays short."""
    if value == 0 or not 1e-4 <= abs(value) < 1e6:
        return f"{value:.3e}" if value else "0"
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:#.4g}".rstrip(".")


def coefficient_rows(table: pd.DataFrame, alpha: float) -> list[list[str]]:
    """The header and the body. The degrees of freedom are shown where the test is a t test."""
    letter = "t" if (table["df"] < float("inf")).any() else "z"
    header = [
        "",
        "coef",
        "std err",
        letter,
        "df",
        f"P>|{letter}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    rows = [header] + [
        [
            str(term),
            number(row.estimate),
            number(row.std_error),
            f"{row.statistic:.2f}",
            f"{row.df:.0f}" if row.df < 1e4 else ">9999" if row.df < float("inf") else "inf",
            f"{row.p_value:.3f}",
            number(row.conf_low),
            number(row.conf_high),
        ]
        for term, row in table.iterrows()
    ]
    return rows if letter == "t" else [row[:4] + row[5:] for row in rows]
