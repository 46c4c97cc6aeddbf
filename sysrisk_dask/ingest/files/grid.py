"""A rectangle of cells, whatever it is stored in. Nothing here knows what the cells mean."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import pyarrow as pa

from sysrisk_dask.ingest import cells, limits

Batch = list[pa.Array]


def head_rows(width: int) -> int:
    """How many rows to look at for the layout."""
    return max(20, min(120, 100_000 // max(1, width)))


class Grid(ABC):
    where: str  # as messages name it
    title: str  # the name of its file or sheet
    usual_decimal: str | None = None
    lacks_line_break = False  # at its end; known once its rows have been read

    @property
    @abstractmethod
    def head(self) -> list[list[str]]:
        """The first rows, as trimmed text."""

    @abstractmethod
    def batches(self, start: int, columns: Sequence[int], width: int) -> Iterator[Batch]:
        """`columns` of the rows from `start` on, a part at a time. The header is `width` cells wide."""

    def rows(self, start: int, width: int) -> list[tuple[Any, ...]]:
        """All rows from `start` on, as Python objects."""
        rows: list[tuple[Any, ...]] = []
        for batch in self.batches(start, range(width), width):
            limits.at_most(limits.SHEET_CELLS, (len(rows) + len(batch[0])) * width, "cells", self.where)
            rows += zip(*map(cells.objects, batch), strict=True)
        return rows


class Sheet(Grid):
    """Rows of Python objects, all equally long, loaded when first needed."""

    def __init__(self, where: str, title: str, load: Callable[[], Sequence[Sequence[Any]]]) -> None:
        self.where, self.title, self._load = where, title, load

    @cached_property
    def _rows(self) -> Sequence[Sequence[Any]]:
        return self._load()

    @cached_property
    def head(self) -> list[list[str]]:
        count = head_rows(len(self._rows[0])) if self._rows else 0
        return [[cells.text(cell) for cell in row] for row in self._rows[:count]]

    def batches(self, start: int, columns: Sequence[int], width: int) -> Iterator[Batch]:
        if body := list(zip(*self._rows[start:], strict=True)):
            yield [cells.column_of(body[at]) for at in columns]
