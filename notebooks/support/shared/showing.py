"""Shows the setting and the findings in a notebook.

Each display has two forms. The reader sees the HTML, with the measurements. `make test` compares the plain
text, which has only the verdicts, and so does not change with the last digits or with the clock.
"""

from collections.abc import Sequence
from html import escape

from IPython.display import display

from support.shared.findings import Statement

LEFT = 'style="text-align: left"'


def show_note(text: str, warning: bool = False) -> None:
    kind = "warning" if warning else "info"
    display(
        {"text/plain": text, "text/html": f'<div class="alert alert-{kind}">{escape(text)}</div>'}, raw=True
    )


def show_caption(text: str) -> None:
    display({"text/plain": text, "text/html": f"<p>{escape(text)}</p>"}, raw=True)


def show_failures(statements: Sequence[Statement]) -> None:
    rows = [(statement.text, statement.measured) for statement in statements]
    text = "\n".join(f"does not hold: {statement.text}" for statement in statements)
    show_table(("the text says, but it does not hold here", "this run"), rows, text)


def show_claims(claims: Sequence[dict[str, str]]) -> None:
    text = "\n".join(f"{claim['verdict']}: {claim['claim']} ({claim['where']})" for claim in claims)
    show_table(list(claims[0]), [list(claim.values()) for claim in claims], text)


def show_table(headings: Sequence[str], rows: Sequence[Sequence[str]], text: str) -> None:
    lines = [html_row("th", headings), *(html_row("td", row) for row in rows)]
    display({"text/plain": text, "text/html": "\n".join(["<table>", *lines, "</table>"])}, raw=True)


def html_row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag} {LEFT}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
