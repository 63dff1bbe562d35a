"""Fill values: numbers such as -999, which archives write for "not observed"."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from .columns import Column
from .numerals import equals, numbers_among
from .options import Options

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(1, 11) for part in range(6)]
_OTHERS = [888, 8888, 88888, 777, 7777, 6999, 7999, 998, 9998, 99.8, 999.8, 999.25, 32766, 32767, 32768]
_OTHERS += [9900, 9990, 99900]
_CODES = [sign * code for sign in (1, -1) for code in (*_NINES, *_OTHERS) if sign * code < 0 or code > 10]
_CODES += [65535, 2**31 - 1, 1 - 2**31, -(2**31)]
_HUGE = re.compile(r"-?(1e\+(10|20|[3-9]\d|\d{3})|9\.9\d*e\+(09|[1-9]\d)|3\.40\d*e\+38|1\.\d+e\+(38|308))")
_DECLARATION = re.compile(
    r"missing|no[ _]?data|fill[ _]?value|fehlwert|fehlkennung|ontbrekend", re.IGNORECASE
)

# These trade a needless question, which an argument settles, against a code read as a measurement.
_GAP = 0.4  # How far beyond all other values a code stands, as a part of their range or their size.
_WIDE_GAP = 3  # The same for -9 and -9.9, which are also ordinary measurements.
_CHASM = 5  # The same for a repeated number that is no known code.
_HEAP = 5  # How many times more often than the values beside it a code among them occurs.
_LEAP = 5  # How many ordinary steps of the series it takes to reach that code.


def declared(notes: Iterable[str]) -> list[float]:
    """The fill values that notes such as "missing values are -999" name."""
    lines = (line for line in notes if _DECLARATION.search(line))
    found = np.array([n for line in lines for n in re.findall(r"(?<![\w.])-?\d+(?:\.\d+)?", line)], float)
    # A small positive number there is as likely to be a count of the missing values.
    return found[_is_code(found) & ((found < -10) | (found >= 9999))].tolist()


def without_fills(column: Column, values: np.ndarray, fills: Sequence[float], options: Options) -> np.ndarray:
    """``values`` with NaN for the ``fills`` that the source declares. Any other likely one is refused."""
    if options.missing == []:
        return values
    kept = equals(values, numbers_among([*options.measured, *options.replace.values()]))
    values = np.where(equals(values, fills) & ~kept, np.nan, values)
    suspects = _suspects(values[~np.isnan(values) & ~kept])
    for row in np.flatnonzero(np.isin(values, suspects))[:1]:
        code = float(f"{values[row]:.7g}")
        code = code if equals(values[row : row + 1], [code])[0] else float(values[row])
        shown = int(code) if code.is_integer() and abs(code) < 1e15 else code
        otherwise = f"measured={[*options.measured, shown]}" + ("" if options.missing else " or missing=[]")
        absent = [*(options.missing or ()), shown]
        raise column.error(
            row,
            f"looks like a code for 'not observed'. If it is, give missing={absent}; "
            f"if it was measured, give {otherwise}.",
        )
    return values


def _is_code(values: np.ndarray) -> np.ndarray:
    known = equals(values, _CODES)
    # Only the extremes can be one of the huge codes.
    huge = np.flatnonzero(np.abs(values) > 9e9)
    for index in (*huge[:3], *huge[-3:]):
        known[index] |= _HUGE.fullmatch(f"{values[index]:.6g}") is not None
    return known


def _suspects(series: np.ndarray) -> list[float]:
    levels, counts = np.unique(series, return_counts=True)
    is_code = _is_code(levels)
    others, tally = levels[~is_code], counts[~is_code]
    if others.size == 0:
        return [code for code in levels if abs(code) > 10]
    suspects = [
        code
        for code, count in zip(levels[is_code], counts[is_code], strict=True)
        if _stands_apart(code, others) or _is_heaped(code, count, others, tally, series)
    ]
    return suspects + _unlisted(others, tally)


def _stands_apart(code: float, others: np.ndarray) -> bool:
    low, high = others[0], others[-1]
    edge = min(max(code, low), high)
    gap, size = abs(code - edge), max(high - low, abs(edge))
    if abs(code) < 10:
        return gap > _WIDE_GAP * size or (low >= 0 and others.size > 50)
    # A river's floods make its range wide, but it is never negative; a lake's range is narrow for its level.
    return code < 0 <= low or gap > min(_GAP * size, _WIDE_GAP * max(high - low, 0.1 * abs(edge)))


def _is_heaped(code: float, count: int, others: np.ndarray, tally: np.ndarray, series: np.ndarray) -> bool:
    """Whether the code is too frequent, and is leapt to. A sensor that saturates at 99 creeps up to it."""
    place = int(np.searchsorted(others, code))
    if count < _HEAP * np.median(tally[max(place - 5, 0) : place + 5]):
        return False
    is_code, steps = series == code, np.abs(np.diff(series))
    ordinary = steps[~is_code[1:] & ~is_code[:-1] & (steps > 0)]
    return ordinary.size > 0 and np.median(steps[is_code[1:] != is_code[:-1]]) > _LEAP * np.median(ordinary)


def _unlisted(levels: np.ndarray, counts: np.ndarray) -> list[float]:
    """Codes of an archive's own: a repeated extreme far from all else, or a heap of -1 among amounts."""
    if levels.size < 6:
        return []
    found = []
    for end, beside, rest in ((0, 1, levels[1:]), (-1, -2, levels[:-1])):
        size = max(np.ptp(rest), 0.1 * np.abs(rest).max())
        if counts[end] > 1 and abs(levels[end] - levels[beside]) > _CHASM * size:
            found.append(levels[end])
    mirrored = counts[(levels > 0) & (levels <= -levels[0])].max(initial=1)
    if levels[0] < 0 <= levels[1] and counts[0] > 2 * mirrored:
        found.append(levels[0])
    return found
