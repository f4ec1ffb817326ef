"""Laying out a summary as text and as HTML."""

import html
import itertools
import textwrap
from dataclasses import dataclass

import pandas as pd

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
        from statsmodels.iolib.table import SimpleTable

        header, *body = self._table
        style = {
            "table_dec_above": None,
            "table_dec_below": None,
            "header_dec_below": None,
            "colsep": "  ",
            "header_align": "r",
        }
        table = SimpleTable(
            [row[1:] for row in body], header[1:], [row[0] for row in body], txt_fmt=style
        )
        head, *lines = (line.rstrip() for line in table.as_text().splitlines() if line.strip())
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

    def as_html(self) -> str:
        """The summary as HTML, with the user's text escaped."""
        facts = [
            f'<th>{_text(label)}:</th><td colspan="3">{_text(value)}</td>'
            for label, value in self._heading
        ]
        for pair in itertools.zip_longest(self._left, self._right):
            facts.append(
                "".join(
                    f"<th>{_text(f[0])}:</th><td>{_text(f[1])}</td>" if f else "<td></td>" * 2
                    for f in pair
                )
            )
        header, *body = self._table
        rows = ["".join(f"<th>{_text(cell)}</th>" for cell in header)]
        rows += [
            f"<th>{_text(name)}</th>" + "".join(f"<td>{_text(c)}</td>" for c in cells)
            for name, *cells in body
        ]
        tables = (
            f"<table>{caption}{''.join(f'<tr>{row}</tr>' for row in lines)}</table>"
            for caption, lines in ((f"<caption>{_text(self._title)}</caption>", facts), ("", rows))
        )
        notes = "".join(f"<p>{_text(note)}</p>" for note in self._notes)
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(tables)}{notes}</div>'

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def _text(text: str) -> str:
    return html.escape(text)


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
            f"{row.df:.0f}" if row.df < 1e4 else ">9999",
            f"{row.p_value:.3f}",
            number(row.conf_low),
            number(row.conf_high),
        ]
        for term, row in table.iterrows()
    ]
    return rows if letter == "t" else [row[:4] + row[5:] for row in rows]
