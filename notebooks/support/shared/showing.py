"""Shows the setting and the findings in a notebook.

Each display has two forms. The reader sees the HTML, with the measurements. `make test` compares the plain
text, which has only the verdicts, and so does not change with the last digits or with the clock.
"""

from collections.abc import Sequence
from html import escape

import pandas as pd
from IPython.display import display

from support.shared.findings import Statement

# A banner is tinted and keeps the theme's colour of text, so that it reads on a light page and a dark one.
BANNER = "border-left: 6px solid rgb({0}); background-color: rgba({0}, 0.18); padding: 8px"
BLUE = "86, 180, 233"
ORANGE = "230, 159, 0"


def show(text: str, html: str) -> None:
    display({"text/plain": text, "text/html": html}, raw=True)


def show_note(text: str, warning: bool = False) -> None:
    show(text, f'<div style="{BANNER.format(ORANGE if warning else BLUE)}">{escape(text)}</div>')


def show_caption(text: str) -> None:
    show(text, f"<p>{escape(text)}</p>")


def show_table(cells: pd.DataFrame, caption: str) -> None:
    show_caption(caption)
    with pd.option_context("display.max_rows", None, "display.html.use_mathjax", False):
        display(cells)


def show_failure(statement: Statement) -> None:
    said = f"<b>The text says, but it does not hold here:</b> {escape(statement.text)}."
    html = f'<div style="{BANNER.format(ORANGE)}">{said}<br>This run: {escape(statement.measured)}</div>'
    show(f"does not hold: {statement.text}", html)


def show_claims(claims: Sequence[dict[str, str]]) -> None:
    text = "\n".join(f"{claim['verdict']}: {claim['claim']} ({claim['where']})" for claim in claims)
    rows = [html_row("th", list(claims[0])), *(html_row("td", list(claim.values())) for claim in claims)]
    show(text, "\n".join(["<table>", *rows, "</table>"]))


def html_row(tag: str, cells: Sequence[str]) -> str:
    items = [f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells]
    return f"<tr>{''.join(items)}</tr>"
