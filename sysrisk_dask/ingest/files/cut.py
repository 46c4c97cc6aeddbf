"""Tell from a text file's last rows that it was cut within a line.

Many sound files lack a line break at their end, so that alone proves nothing.
"""

import re
from collections.abc import Collection

ROWS = 50  # to compare the last one with
_FEWEST_ROWS = 8
# Numbers written in full lose trailing zeros, so their length varies. To lose more than this by chance is too rare.
_SPARE_DIGITS = 3
_NUMBER = re.compile(r"-?(\d*)(?:[.,](\d*))?")


def sign_of_cut(last: list[str], above: list[list[str]], used: Collection[int]) -> str | None:
    """What is wrong with the `last` row of a file that has no line break after it. `used` are the columns read."""
    if len(above) < _FEWEST_ROWS or len({len(row) for row in above}) > 1:
        return None
    width = len(above[-1])
    if len(last) < width:
        is_data = _shape(above[-1][0]).startswith(_shape(last[0]))
        has_all_used = len(last) > max(used, default=width) + 1
        is_cut = last[0] and is_data and not has_all_used
        return f"has {len(last)} cells where those above have {width}" if is_cut else None
    if len(last) > width or width - 1 not in used:
        return None
    cell, column = last[-1].strip(), [row[-1].strip() for row in above if row[-1].strip()]
    if _is_cut_number(cell, column):
        return f"ends in {cell}, where those above have numbers such as {column[-1]}"
    return None


def _shape(cell: str) -> str:
    return re.sub(r"\d", "0", cell)


def _is_cut_number(cell: str, column: list[str]) -> bool:
    last = _NUMBER.fullmatch(cell)
    others = [found for found in map(_NUMBER.fullmatch, column) if found]
    if not cell or last is None or len(others) < max(_FEWEST_ROWS, len(column)):
        return False
    decimals = {len(found[2] or "") for found in others}
    own_decimals = len(last[2] or "")
    # Only a fixed format writes a last decimal of 0. Without one, the numbers above may be equally long by chance.
    is_fixed = len(decimals) == 1 and any((found[2] or "").endswith("0") for found in others)
    if is_fixed and own_decimals < min(decimals) and cell != "0":
        return True
    if cell in ("0", "0.0", "0,0"):  # a day without a move, or a firm that has failed
        return False
    if own_decimals < min(decimals) - _SPARE_DIGITS:
        return True
    smallest = min(int(found[1] or 0) for found in others)
    return last[2] is None and 5 * int(last[1] or 0) < smallest
