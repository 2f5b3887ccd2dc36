"""Summaries for people. Each is built once, as sentences and tables, and rendered as text or as HTML."""

import html
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from chanceopt.result import Certificate, Result

Table = list[list[str]]  # the first row is the header
Part = str | Table
VARIABLES, MEMBERS = 20, 5  # the most that are listed


def percent(rate: float) -> str:
    if np.isnan(rate):
        return "not measured"
    return f"{100 * rate:.{12 if rate > 0.9999 else 4}g}%"  # only certainty may read as 100%


def certificate(found: "Certificate") -> list[Part]:
    if found.holds:
        verdict = "every failure rate is within its epsilon"
    elif (found.failure_rates < found.epsilons).all():
        verdict = "the rates seen are within epsilon, but it takes more scenarios to show that they hold"
    else:
        verdict = "not every epsilon is shown to hold"
    rows = zip(found.names, found.epsilons, found.failure_rates, found.upper_bounds, strict=True)
    return [
        f"On {found.size:,} unseen scenarios, with {percent(found.confidence)} confidence: {verdict}. "
        "This assumes independent scenarios.",
        [
            ["constraint", "allowed", "seen", "true rate at most"],
            *([name, *map(percent, rates)] for name, *rates in rows),
        ],
    ]


def result(found: "Result") -> list[Part]:
    parts: list[Part] = [
        f"{found.status.capitalize()}: objective {found.objective:.7g}",
        found.message,
        f"{found.method} on {found.size:,} scenarios took {found.epochs:.1f} epochs and "
        f"{found.timings['total']:.2f} s.",
        [["constraint", "allowed", "fails"]]
        + [[risk.name, percent(risk.epsilon), percent(risk.failure_rate)] for risk in found.risks],
    ]
    for risk in found.risks:
        worst = [[name, percent(rate)] for name, rate in risk.worst_members[:MEMBERS] if rate > 0]
        if len(risk.members) > 1 and worst:
            parts.append([[f"members of {risk.name} that fail most", "fails"], *worst])
    if found.certificate is not None:
        parts += certificate(found.certificate)
    design = [[name, f"{value:.6g}"] for name, value in zip(found.variables, found.x, strict=True)]
    if len(design) > VARIABLES + 5:
        design[VARIABLES:] = [[f"and {len(design) - VARIABLES} more in result.x", ""]]
    return [*parts, [["variable", "value"], *design]]


def frontier(columns: dict[str, list[Any]], name: str) -> Table:
    rows = zip(*columns.values(), strict=True)
    return [[f"epsilon of {name}", "objective", "fails", "status"]] + [
        [percent(epsilon), f"{objective:.7g}", percent(rate), status]
        for epsilon, objective, rate, status in rows
    ]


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
