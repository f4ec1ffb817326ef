"""Tables of text as plain text, HTML, LaTeX and CSV. What the user wrote stays text in each."""

import csv
import html
import io
import re
from functools import cache

from etglm._base.types import Foreign

Cells = list[list[str]]  # a row that is short ends in a cell that spans the rest

_TEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break, a bracket or a star would be read as its argument
    "*": "{*}",
    "`": r"\textasciigrave{}",
    "\n": " ",
}
# Notebooks strip style sheets, so styles are inline. Text takes the page's colour, and the rules
# are a half-transparent grey, which shows on light and on dark.
_RULE = "1px solid rgba(128,128,128,0.6)"
_TABLE = (
    "border-collapse:collapse;border:none;width:100%;margin:0;table-layout:auto;color:inherit;"
    f"font-size:inherit;font-variant-numeric:tabular-nums;border-bottom:{_RULE}"
)
_CELL = "border:none;background:none;padding:0.2em 0.7em;vertical-align:top;text-align:"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+|inf)(e[+-]?\d+)?")
_FORMULA = re.compile(r'(^|[;\t\n])(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])')


def tex(text: str) -> str:
    return text.translate(str.maketrans(_TEX))


def _is_label(row: int, column: int, header: bool) -> bool:
    """A table with a header has labels on top and at the left; one of facts has them in pairs."""
    return not (row and column) if header else column % 2 == 0


def as_text(cells: Cells) -> list[str]:
    """A line for each row: its label at the left, and the rest aligned to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    padded = ([row[0].ljust(first), *map(str.rjust, row[1:], widths)] for row in cells)
    return [line for row in padded if (line := "  ".join(row).rstrip())]


def as_html(cells: Cells, header: bool, title: str = "") -> str:
    width, rows = max(map(len, cells)), []
    for i, row in enumerate(cells):
        line = ""
        for j, cell in enumerate(row):
            label, spans = _is_label(i, j, header), j == len(row) - 1 < width - 1
            tag, numeric = "th" if label else "td", j > 0 if header else j == 3
            style = _CELL + ("right" if numeric else "left")
            style += ";font-weight:600" * label
            style += ";white-space:nowrap" if numeric or (label and len(cell) < 60) else ""
            span = f' colspan="{width - j}"' * spans
            line += f'<{tag}{span} style="{style}">{html.escape(cell)}</{tag}>'
        rules = f";border-top:{_RULE}" * (i == 0) + f";border-bottom:{_RULE}" * (header and i == 0)
        rows.append(f'<tr style="background:none{rules}">{line}</tr>')
    caption = (
        '<caption style="caption-side:top;text-align:center;color:inherit;font-weight:600;'
        f'padding:0.3em">{html.escape(title)}</caption>'
    ) * bool(title)
    return f'<table style="{_TABLE}">{caption}{"".join(rows)}</table>'


def as_latex(cells: Cells, header: bool) -> str:
    width, rows = max(map(len, cells)), []
    for i, row in enumerate(cells):
        parts = [tex(cell) for cell in row]
        for j, part in enumerate(parts):
            if part and (i == 0 if header else j % 2 == 0):
                parts[j] = rf"\textbf{{{part}}}"
            elif header and j and part.startswith("-"):
                parts[j] = "$-$" + part[1:]
        if len(row) < width:
            parts[-1] = (
                rf"\multicolumn{{{width - len(row) + 1}}}{{p{{0.65\linewidth}}}}{{{parts[-1]}}}"
            )
        rows += [" & ".join(parts) + r" \\"] + [r"\midrule"] * (header and i == 0)
    columns = "l" + "r" * (width - 1) if header else "lllr"[:width]
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *rows, r"\bottomrule"]
    return "\n".join([*lines, r"\end{tabular}"])


def as_csv(cells: Cells) -> str:
    file, width = io.StringIO(), max(map(len, cells))
    rows = ([*map(_inert, row), *[""] * (width - len(row))] for row in cells)
    csv.writer(file, lineterminator="\n").writerows(rows)
    return file.getvalue()


def _inert(cell: str) -> str:
    """An apostrophe before what a spreadsheet would run, whichever separator it splits at."""
    return cell if _NUMBER.fullmatch(cell) else _FORMULA.sub(r"\1'", cell.replace("\r", "\n"))


def simple_table(cells: Cells, header: bool, title: str = "") -> Foreign:
    """statsmodels' `SimpleTable`, whose own HTML and LaTeX would not escape the user's text.

    Pickles of such tables name this function, so it cannot move.
    """
    width = max(map(len, cells))
    full = [row + [""] * (width - len(row)) for row in cells]
    if not header:
        return _escaping()(full, title=title, txt_fmt={"data_aligns": "l"})
    return _escaping()([r[1:] for r in full[1:]], full[0][1:], [r[0] for r in full[1:]], title)


@cache
def _escaping() -> Foreign:
    from statsmodels.iolib.table import SimpleTable  # a second to import, so only when asked for

    class Table(SimpleTable):
        def _cells(self) -> tuple[Cells, bool]:
            return [list(map(str, row)) for row in self.data], self[0].datatype == "header"

        def as_html(self, **_: Foreign) -> str:
            return as_html(*self._cells(), self.title)

        def as_latex_tabular(self, center: bool = True, **_: Foreign) -> str:
            text = as_latex(*self._cells())
            return f"\\begin{{center}}\n{text}\n\\end{{center}}" if center else text

        def as_csv(self, **_: Foreign) -> str:
            return as_csv(self._cells()[0])

        def __reduce_ex__(self, protocol: Foreign) -> tuple[Foreign, ...]:
            return simple_table, (*self._cells(), self.title)

    return Table
