"""Summaries for people. Each is built once, as sentences and tables, and rendered as text or as HTML."""

import html
import textwrap
from collections.abc import Sequence

import numpy as np

Table = list[list[str]]  # the first row is the header
Part = str | Table  # of a summary: a paragraph or a table

# Paragraphs of plain text are wrapped at this number of characters.
LINE_WIDTH = 100


def percent(rate: float) -> str:
    """A rate to four significant digits. Near 1 it gets more, so that only 1 itself reads as 100%."""
    if np.isnan(rate):
        return "not measured"
    digits = 12 if rate > 0.9999 else 4
    return f"{100 * rate:.{digits}g}%"


def printable(text: str) -> str:
    """With control characters spelt out, so that a name cannot move a terminal's cursor."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def as_text(parts: Sequence[Part]) -> str:
    """The summary as plain text, with a blank line before and after each table."""
    lines: list[str] = []
    for part in parts:
        if isinstance(part, str):
            lines += textwrap.wrap(printable(part), LINE_WIDTH)
            continue
        if lines and lines[-1] != "":
            lines.append("")
        lines += _text_table(part)
        lines.append("")
    return "\n".join(lines).rstrip()


def _text_table(table: Table) -> list[str]:
    """A line for each row. The first column is aligned left, and the others right."""
    rows = [[printable(cell) for cell in row] for row in table]
    name_width, *value_widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = []
    for name, *values in rows:
        cells = [name.ljust(name_width)]
        cells += [value.rjust(width) for value, width in zip(values, value_widths, strict=True)]
        lines.append("  ".join(cells).rstrip())
    return lines


def as_html(parts: Sequence[Part]) -> str:
    """The summary as HTML, for notebooks."""
    body = "".join(_html_element("p", part) if isinstance(part, str) else _html_table(part) for part in parts)
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _html_table(table: Table) -> str:
    header, *rows = table
    head = _html_row("th", header)
    body = "".join(_html_row("td", row) for row in rows)
    return f'<table style="margin: 0 0 1em"><thead>{head}</thead><tbody>{body}</tbody></table>'


def _html_row(cell_tag: str, row: list[str]) -> str:
    cells = "".join(_html_element(cell_tag, cell) for cell in row)
    return f"<tr>{cells}</tr>"


def _html_element(tag: str, text: str) -> str:
    escaped = html.escape(printable(text))
    # JupyterLab ignores the class that opts out of MathJax. But MathJax looks for its delimiters within one
    # element, so each character that could start a formula gets an element of its own.
    escaped = escaped.replace("$", "<span>$</span>")
    escaped = escaped.replace("\\", "<span>\\</span>")
    return f"<{tag}>{escaped}</{tag}>"
