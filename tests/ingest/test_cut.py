import pytest
from hypothesis import given
from hypothesis import strategies as st

from sysrisk_dask.ingest.files.cut import sign_of_cut


def rows(numbers):
    return [["2021-03-01", str(number)] for number in numbers]


FIXED = rows(f"{40 + cents / 100:.2f}" for cents in range(50))
SHORTEST = rows(round(40.01 + cents / 10, 2) for cents in range(50))
IN_FULL = rows(40 + step / 7 for step in range(50) if step % 7)


@pytest.mark.parametrize(
    ("above", "last", "is_cut"),
    [
        (FIXED, ["2021-03-02", "41.20"], False),
        (FIXED, ["2021-03-02", "41.2"], True),
        (FIXED, ["2021-03-02", "0"], False),
        (FIXED, ["2021-03-02", ""], False),
        (FIXED, ["2021-03"], True),
        (FIXED, ["Source: made up"], False),
        (SHORTEST, ["2021-03-02", "41.2"], False),
        (SHORTEST, ["2021-03-02", "41"], False),
        (SHORTEST, ["2021-03-02", "4"], True),
        (IN_FULL, ["2021-03-02", "41.28571"], True),
        (FIXED[:5], ["2021-03-02", "4"], False),
    ],
)
def test_a_last_row_is_told_by_those_above_it(above, last, is_cut):
    assert bool(sign_of_cut(last, above, [0, 1])) == is_cut


def test_a_column_that_is_not_read_is_no_witness():
    assert sign_of_cut(["2021-03-02", "4"], FIXED, [0]) is None


@given(st.lists(st.floats(20, 60), min_size=10, max_size=51), st.integers(1, 6))
def test_whole_numbers_of_a_fixed_format_are_never_taken_for_cut(numbers, decimals):
    *above, last = rows(f"{number:.{decimals}f}" for number in numbers)
    assert sign_of_cut(last, above, [0, 1]) is None
