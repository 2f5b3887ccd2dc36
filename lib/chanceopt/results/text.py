"""Summaries for people. Each is built once, as sentences and tables, and rendered as text or as HTML."""

import html
import textwrap
from collections.abc import Sequence

import numpy as np

Table = list[list[str]]  # the first row is the header
Part = str | Table


def percent(rate: float) -> str:
    if np.isnan(rate):
        return "not measured"
    return f"{100 * rate:.{12 if rate > 0.9999 else 4}g}%"  # only certainty may read as 100%


def printable(text: str) -> str:
    """With control characters spelt out, so that a name cannot move a terminal's cursor."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def as_text(parts: Sequence[Part]) -> str:
    lines = []
    for part in parts:
        if isinstance(part, str):
            lines += textwrap.wrap(printable(part), 100)
            continue
        cells = [[printable(cell) for cell in row] for row in part]
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        lines += [""] * bool(lines and lines[-1])
        lines += [
            "  ".join([name.ljust(first), *map(str.rjust, row, widths)]).rstrip() for name, *row in cells
        ]
        lines.append("")
    return "\n".join(lines).rstrip()


def as_html(parts: Sequence[Part]) -> str:
    def element(tag: str, text: str) -> str:
        # MathJax looks for its delimiters within one element, and JupyterLab ignores its opt-out class.
        escaped = html.escape(printable(text)).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
        return f"<{tag}>{escaped}</{tag}>"

    def table(rows: Table) -> str:
        cells = ("".join(element("td" if i else "th", cell) for cell in row) for i, row in enumerate(rows))
        head, *body = (f"<tr>{row}</tr>" for row in cells)
        return f'<table style="margin: 0 0 1em"><thead>{head}</thead><tbody>{"".join(body)}</tbody></table>'

    body = "".join(element("p", part) if isinstance(part, str) else table(part) for part in parts)
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
