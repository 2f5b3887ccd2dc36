"""Tables for LaTeX's packages booktabs, array and longtable."""

import re
import textwrap

import pandas as pd

from support.shared.table import MISSING

# LaTeX's special characters, and those of our tables that pdfLaTeX lacks. [ and * would be read as part of
# the \\ before them.
ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "–": "--",
    "±": r"$\pm$",
    "→": r"$\to$",
    "√": r"$\surd$",
    "²": r"$^2$",
    "µ": r"$\mu$",
    "α": r"$\alpha$",
    "ε": r"$\varepsilon$",
    "λ": r"$\lambda$",
    "ξ": r"$\xi$",
}
NUMBER = re.compile(rf"{MISSING}|[~+-]?\d[\d.,e+-]*%?( ± [\d.]+)?")
LONG = 24  # characters of a cell beyond which its column wraps
WRAPPED = r">{\raggedright\arraybackslash}p{11em}"
HEADING = 9  # characters of a heading that go on one line, unless its column is wider
PAGE = 40  # rows beyond which a table may break across pages


def table(cells: pd.DataFrame, caption: str) -> str:
    """The caption is only a comment: the paper that takes the table has its own numbering and words."""
    return f"% {' '.join(caption.split())}\n{tabular(cells)}"


def tabular(cells: pd.DataFrame) -> str:
    specifiers = []
    headings = []
    for name in cells:
        width = int(cells[name].str.len().max())
        if width > LONG:
            specifiers.append(WRAPPED)
            headings.append(escaped(name))
            continue
        alignment = "r" if all(map(NUMBER.fullmatch, cells[name])) else "l"
        specifiers.append(alignment)
        headings.append(heading(name, max(width, HEADING), alignment))
    environment = "longtable" if len(cells) > PAGE else "tabular"
    lines = [rf"\begin{{{environment}}}{{{''.join(specifiers)}}}", r"\toprule", row(headings), r"\midrule"]
    if environment == "longtable":
        lines.append(r"\endhead")
    lines += [row([escaped(cell) for cell in values]) for values in cells.to_numpy()]
    lines += [r"\bottomrule", rf"\end{{{environment}}}"]
    return "\n".join(lines)


def heading(name: str, width: int, alignment: str) -> str:
    lines = [escaped(line) for line in textwrap.wrap(name, width, break_long_words=False)]
    if len(lines) <= 1:
        return escaped(name)
    stacked = r"\\".join(lines)
    return rf"\begin{{tabular}}[b]{{@{{}}{alignment}@{{}}}}{stacked}\end{{tabular}}"


def row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def escaped(text: str) -> str:
    text = " ".join(text.split())  # a blank line would end the paragraph
    if text.startswith("-") and NUMBER.fullmatch(text):
        return "$-$" + escaped(text[1:])
    return "".join(ESCAPES.get(character, character) for character in text)
