"""Refuse numbers such as -999 that the file does not declare as codes for missing values, but that must be.

A usual code is one if chance would hardly put the column's true values there, or not so often.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from chanceopt.reading.messages import abbreviate, pluralize
from chanceopt.reading.missing import missing_mask
from chanceopt.reading.options import Options

_NINES = [float("9" * digits + "." + "9" * decimals) for digits in range(2, 10) for decimals in range(5)]
_EITHER_SIGN = [*_NINES, 7777, 8888, 9998, 32767, 2**31 - 1, 1e20, 1e30, 1e34, 9.96921e36, 3.4028235e38]
_ONE_SIGN = [-9, -9.9, -9.99, -777, -888, -999.25, -6999, -7999, -9900, -9990, -32768, 65535, -(2**31)]
_WRITTEN = [float(code) for code in (*_EITHER_SIGN, *(-code for code in _EITHER_SIGN), *_ONE_SIGN)]
# From each code to its spelling, also in single precision, unless that makes a round number of it.
_SINGLE = {float(np.float32(code)): code for code in _WRITTEN}
_SINGLE = {single: code for single, code in _SINGLE.items() if single % 10_000 or abs(single) > 2**30}
USUAL_CODES = _SINGLE | {code: code for code in _WRITTEN}

CHANCE = 3e-4  # a value is a code if chance gives it more rarely than this, in any column of the table
SMALL_CODES = (-99.5, 999)  # between these, as 99 and -9.9 are, a code may well be a limit of the true values
# A code is a true value within these gaps to the other values, relative to the larger:
LIMIT_GAP = 0.4  # if it may be a limit, or there are hardly any others
LIST_PRICE_GAP = 0.55  # if it is 999 or less, above a few levels or values that stay, as discounts do
PRICE_POINT_GAP = 0.91  # if most others end as it does, as 129 and 799 do beside 999
MIN_COMPARED_ROWS = 8  # fewer do not show a range that -9 could be far from
OTHER_SIGN_ODDS = 0.01  # that a column without negative values has a true one after all
NEIGHBOURS = 20  # the nearest distinct values, which show how dense and how round the column is there
TAIL_VALUES = 5  # the outermost of them, whose spread is the scale of the tail
SCREENED_CELLS = 200_000  # in evenly spaced rows. Only a column that they make suspect is looked at in full.
MIN_SCREENED_ROWS = 200
FOLDED_WIDTH = 2048  # NumPy finds the extremes of columns fastest in rows of about this length


def refuse_codes(
    source: str,
    values: np.ndarray,
    row_numbers: np.ndarray | range,
    names: Sequence[str | int],
    options: Options,
    outline: np.ndarray | None = None,
) -> None:
    """Raise if the matrix `values` holds codes. Pass its `outline` if that is known."""
    if options.trusts_all_numbers:
        return
    if outline is None:
        outline = outline_of([values], len(values))
    usual = np.array(list(USUAL_CODES))
    usual = usual[(outline.min() <= usual) & (usual <= outline.max())]
    usual = usual[~missing_mask(usual, options.not_missing)]
    threshold = CHANCE / values.shape[1]
    findings = []
    spellings = set()
    large = usual[(usual <= SMALL_CODES[0]) | (usual >= SMALL_CODES[1])]  # only these count within the range
    has_code = np.isin(outline[-2:], usual).any(axis=0) | np.isin(outline, large).any(axis=0)
    for k in np.flatnonzero(has_code).tolist():
        sample, extremes = outline[:-2, k], outline[-2:, k]
        if _find_codes(np.append(sample, np.setdiff1d(extremes, sample)), usual, threshold):
            column = np.array(values[:, k], float)
            for code in _find_codes(column, usual, threshold):
                rows = np.asarray(row_numbers)[column == code]
                spellings.add(spelling := repr(USUAL_CODES[code]).removesuffix(".0"))
                cells = f"{pluralize(len(rows), 'cell')} of column {names[k]!r}"
                findings.append(f"{spelling} in {cells} (row {abbreviate(rows, 3)})")
    if findings:
        missing = ", ".join([*map(repr, options.missing), *sorted(spellings)])
        not_missing = ", ".join([*map(repr, options.not_missing), *sorted(spellings)])
        raise ValueError(
            f"{source}: expected values, got what look like codes for missing ones: "
            f"{abbreviate(findings, 20)}. Pass missing=[{missing}] with drop_incomplete=True to leave out "
            "their rows, or columns=[...] to leave out their columns. If they are true values, pass "
            f"not_missing=[{not_missing}], or missing=[] to trust every number."
        )


def outline_of(chunks: Iterable[np.ndarray], row_count: int) -> np.ndarray:
    """Evenly spaced rows of a matrix that comes in chunks, then the minimum and maximum of each column."""
    samples, lows, highs = [], [], []
    for chunk in chunks:
        width = chunk.shape[1]
        step = max(row_count // max(SCREENED_CELLS // width, MIN_SCREENED_ROWS), 1)
        samples.append(chunk[::step].astype(float))
        fold = max(FOLDED_WIDTH // width, 1) if chunk.flags.c_contiguous else 1
        cut = len(chunk) - len(chunk) % fold
        for rows in filter(len, (chunk[:cut].reshape(-1, fold * width), chunk[cut:])):  # side by side
            lows.append(rows.min(axis=0).reshape(-1, width).min(axis=0))
            highs.append(rows.max(axis=0).reshape(-1, width).max(axis=0))
    return np.vstack([*samples, np.min(lows, axis=0), np.max(highs, axis=0)])


def _find_codes(column: np.ndarray, usual: np.ndarray, threshold: float) -> list[float]:
    """Those of the usual codes that the column holds against the odds."""
    is_true = ~np.isin(column, usual)
    codes = np.unique(column[~is_true]).tolist()
    if len(column) <= MIN_COMPARED_ROWS:
        codes = [code for code in codes if not -10 < code < SMALL_CODES[1]]
    if not is_true.any():  # as for an instrument that never worked
        return [code for code in codes if code <= SMALL_CODES[0] or len(codes) == 1 < len(column)]
    # Where values stay, as prices do, or a daily value among hours, each stay is one draw.
    is_new = np.append(True, column[1:] != column[:-1])
    values_stay = is_new[is_true].mean() < 0.5
    if values_stay:
        column, is_true = column[is_new], is_true[is_new]
    others, counts = np.unique(column[is_true], return_counts=True)
    found = []
    for code in codes:
        nearest = np.argsort(np.abs(others - code))[:NEIGHBOURS]
        gap = max(others[0] - code, code - others[-1])  # negative within the range
        relative_gap = gap / max(abs(code), abs(others[nearest[0]]))
        if relative_gap <= _true_gap(code, others[nearest], tops_stays=values_stay and gap > 0):
            continue
        with np.errstate(over="ignore"):
            if _chance(code, np.sum(column == code), others[nearest], counts[nearest], gap) < threshold:
                found.append(code)
    return found


def _true_gap(code: float, neighbours: np.ndarray, tops_stays: bool) -> float:
    """The relative gap within which true values may favour the code, so that its count shows nothing."""
    unit = 1 if code % 1 else 10
    end_alike = np.isclose(neighbours % unit, code % unit, atol=1e-3)
    if code > 0 and end_alike.mean() > 0.75:
        return PRICE_POINT_GAP
    if 0 < code < 1000 and (tops_stays or len(neighbours) < NEIGHBOURS):
        return LIST_PRICE_GAP
    if SMALL_CODES[0] < code < SMALL_CODES[1] or len(neighbours) < TAIL_VALUES:
        return LIMIT_GAP
    return -np.inf


def _chance(code: float, count: int, neighbours: np.ndarray, counts: np.ndarray, gap: float) -> float:
    """How likely true values are to equal `code` so often.

    Their number is Poisson, with the mean density * resolution. Rows may come in copies, so that number is
    taken relative to the `counts` of the neighbours, which come nearest first.
    """
    from scipy.special import gammainc  # slow to import

    distances = np.abs(neighbours - code)
    # The last decimal place that most neighbours use, down to that of single precision.
    error = 2e-7 * np.abs(neighbours).max()
    fitting = (d for d in range(11) if np.mean(np.abs(neighbours - neighbours.round(d)) <= error) >= 0.5)
    resolution = 10.0 ** -next(fitting, 11)
    scale = np.ptp(distances[:TAIL_VALUES]) + resolution
    if gap > scale:  # in a tail as heavy as P(distance > d) = (scale / d)^3
        density = 3 * (scale / (gap + scale)) ** 3 / (gap + scale)
        repeats = count / counts.min()
    else:
        density = len(neighbours) / (2 * distances[-1])
        repeats = count / counts.max()
    chance = float(gammainc(max(repeats, 1), min(density * resolution, 1)))
    return chance * OTHER_SIGN_ODDS if code < 0 and gap >= -code else chance
