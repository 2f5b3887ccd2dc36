"""Recognise a row of units, such as "m/s, kW", below the column names."""

import re

from chanceopt.reading.blocks import Row
from chanceopt.reading.cells import count_filled, has_number, is_date
from chanceopt.reading.labels import is_index_name

_UNIT = re.compile(
    r"[(\[].*[)\]]|\d+[sdn]"  # anything in brackets, and the column formats of an RDB file
    r"|%|-|°.?|deg\w*|[kMGT]?(W|Wh|VA|var|J)|[mck]?m[23²³]?|[hk]?Pa|mb(ar)?|atm|bar|psi|[CFK]|ft|nmi|kts?|mph"
    r"|cfs|s|sec|min|mn|h|hr|dy|mo|yr|k?g|t|pp[mb]|EUR|USD|GBP|[$€£]|units?|UTC|TS|RN|[\w$€£^]+/[\w^²³/]+"
    r"|(?i:(kilo|mega|milli)?(watt|met(er|re)|second|volt)s?|hours|days|knots|percent|celsius|kelvin)"
)


def is_units_row(row: Row) -> bool:
    """Whether a row has no numbers, and most of its cells are units. Empty cells and dashes do not count."""
    if has_number(row.cells) or is_date(row.cells[0]):
        return False
    unit_count = sum(_UNIT.fullmatch(cell) is not None for cell in row.cells if cell != "-")
    cell_count = count_filled(row.cells) - row.cells.count("-")
    if all(set(cell) <= {"-"} for cell in row.cells):  # no unit in any column, or a rule below the names
        return True
    if is_index_name(row.cells[0]):  # a column of times may have its name where the others have a unit
        cell_count -= 1
    return 2 * unit_count > max(cell_count, 0)
