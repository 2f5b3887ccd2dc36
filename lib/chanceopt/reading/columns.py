"""Which columns of a table are random variables, and which label its rows."""

import unicodedata
from collections.abc import Callable

from chanceopt.reading.calendars import find_calendar
from chanceopt.reading.cells import is_date, is_gap
from chanceopt.reading.labels import holds_labels, is_quantity
from chanceopt.reading.messages import some, warn
from chanceopt.reading.options import Options

__all__ = ["choose_columns"]

SHOWN_NAMES = 20  # enough to choose from in most files


def choose_columns(
    source: str,
    names: list[str] | None,
    sample: list[list[str]],
    options: Options,
    error: Callable[[int, int, str], ValueError],
    first: bool | None,
) -> tuple[list[int], list[int]]:
    """The positions of the variables, and of the labels.

    `sample` has the first cells of each column, and `error` points at one of them. `first` says whether
    the first column holds labels, if that is known.
    """
    wanted = _wanted(source, names, len(sample), options)
    if options.index is False or (len(sample) == 1 and not first):
        return wanted or list(range(len(sample))), []
    present = [[cell for cell in cells if not is_gap(cell, options.missing_words)] for cells in sample]
    calendar, doubtful = find_calendar(names, present)
    known = {j for j, name in enumerate(names or ()) if j and options.is_variable(name)}
    dates = [j for j, cells in enumerate(present) if j and cells and all(map(is_date, cells))]
    labels = {*calendar, *dates} - known - set(wanted)

    if first is None and 0 not in labels and 0 not in wanted:
        cells = ["" if cell in options.missing_words else cell for cell in sample[0]]
        try:
            first = holds_labels(names[0] if names else None, cells, lambda i, text: error(i, 0, text))
        except ValueError:
            if not wanted:
                raise
            first = True  # it is not among the variables, so no doubt remains
    if first and 0 not in wanted:
        labels.add(0)
    if wanted:
        return wanted, sorted(labels)

    rest = [j for j in range(len(sample)) if j not in labels]
    text = [j for j in rest if j and j not in known and _is_text(sample[j], present[j])]
    data = sorted(set(rest) - set(text))
    if not data and text:
        problem = f"expected a number, got {present[text[0]][0]!r}, and no column holds numbers"
        raise error(0, text[0], f"{problem}; pass skip_rows or delimiter if the table was not found")
    if not data:
        raise ValueError(
            f"{source}: expected columns of numbers beside the labels, got none; "
            "pass index=False if the labels are data"
        )

    def shown(positions: list[int]) -> str:
        return some([repr(names[j]) if names else j for j in positions], SHOWN_NAMES)

    if text:
        warn(
            f"{source}: left out columns of text: {shown(text)}. Pass columns=[{shown(data)}] to confirm it."
        )
    if doubtful := [j for j in doubtful if j in data and j not in known]:
        warn(
            f"{source}: these columns look like times or ids, and were read as random variables: "
            f"{shown(doubtful)}. Pass columns=[...] with the variables that you mean."
        )
    return data, sorted(labels)


def _is_text(cells: list[str], present: list[str]) -> bool:
    """Whether a column has words and no numbers. A question mark throughout is a weather file's flag."""
    return not any(map(is_quantity, present)) if present else set(cells) == {"?"}


def _wanted(source: str, names: list[str] | None, width: int, options: Options) -> list[int]:
    """The positions that the option `columns` lists. A number is a name if a column has that name."""
    by_name: dict[str, list[int]] = {}
    for j, name in enumerate(names or ()):
        by_name.setdefault(name, []).append(j)
    positions = []
    for column in options.wanted:
        found = by_name.get(unicodedata.normalize("NFC", str(column)).strip(), [])
        if len(found) > 1:
            raise ValueError(f"{source}: columns: {column!r} is at the positions {found}; pass one of these")
        if not found and column not in range(width):
            named = f"names among {some(list(map(repr, names)), SHOWN_NAMES)}, or " if names else ""
            raise ValueError(f"{source}: columns: expected {named}positions 0 to {width - 1}, got {column!r}")
        positions.append(found[0] if found else int(column))
    if len(set(positions)) < len(positions):
        raise ValueError(f"{source}: columns: expected each column once, got {options.wanted}")
    return positions
