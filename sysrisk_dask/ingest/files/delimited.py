"""Text files: their separator, and their rows, a few megabytes at a time."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from sysrisk_dask.errors import InputError
from sysrisk_dask.ingest import cells, limits
from sysrisk_dask.ingest.cells.dates import is_date
from sysrisk_dask.ingest.files import cut
from sysrisk_dask.ingest.files.folders import FORMATS, File
from sysrisk_dask.ingest.files.grid import Batch, Grid, head_rows
from sysrisk_dask.ingest.files.lines import Lines
from sysrisk_dask.ingest.findings import Findings
from sysrisk_dask.settings.inputs import FormatSettings

# Fewer short rows than this are damage; more are a writer's habit of leaving out empty last cells.
_HABIT = 3
# Each column of a batch has a fixed cost, so the batches of a wider table must be larger.
_BYTES_PER_COLUMN = 1024
_VERY_WIDE = 2000


class Delimited(Grid):
    def __init__(
        self, file: File, settings: FormatSettings, findings: Findings, is_heading: Callable[[str], bool]
    ) -> None:
        self._lines = Lines(file, settings.encoding, findings, is_heading)
        self.where, self.title = file.where, file.stem
        self._settings, self._findings = settings, findings
        self._separator, self._first_short = ",", ""
        self._starts: list[int] = []  # the line on which each row of the head starts

    @cached_property
    def head(self) -> list[list[str]]:
        chunk = next(self._lines.chunks(), b"")
        if b"\0" in chunk[:4096] or chunk.lstrip()[:1] in (b"<", b"{"):
            raise InputError(f"{self.where}: is not a table, or has zero bytes in it. Give {FORMATS}")
        lines = [line.decode() + "\n" for line in chunk.split(b"\n", 200)[:200]]
        declared = re.fullmatch(r'(?i)"?sep=(.)"?\s*', lines[0])
        if declared:
            lines[0] = "\n"
        self._separator = self._settings.separator or (declared[1] if declared else _separator(lines))
        self.usual_decimal = "." if self._separator == "," else None
        rows: list[list[str]] = []
        for line, row in self._split(lines, 0):
            limits.check_width(len(row), self.where)
            rows.append([cells.text(cell) for cell in row])
            self._starts.append(line)
            if len(rows) > head_rows(len(row)):
                break
        return rows

    def _split(self, lines: Sequence[str], offset: int) -> Iterator[tuple[int, list[str]]]:
        """Each row, after the number of lines that come before it."""
        reader = csv.reader(lines, delimiter=self._separator, skipinitialspace=True)
        before = 0
        try:
            for row in reader:
                if reader.line_num > before + 1 and any(_swallowed_rows(c, self._separator) for c in row):
                    raise csv.Error("a quotation mark is not closed")
                yield offset + before, row
                before = reader.line_num
        except csv.Error as error:
            raise InputError(f"{self.where}, line {offset + before + 1}: {error}; correct the line") from None

    def batches(self, start: int, columns: Sequence[int], width: int) -> Iterator[Batch]:
        if start >= len(self.head):
            return
        line = self._starts[start]
        short: list[str] = []
        tail = b""
        for number, chunk in enumerate(self._lines.chunks(least=width * _BYTES_PER_COLUMN)):
            if number == 0:
                chunk = b"".join(chunk.split(b"\n", line)[line:])
            tail = _last_lines(tail + _last_lines(chunk))
            if not chunk.endswith((b"\n", b"\r")):  # which only the last can
                self._check_last_line(tail, columns)
            batch = self._quickly(chunk, columns, width, max(width, len(self.head[start])))
            if batch is None:
                yield self._carefully(chunk, columns, width, line, short)
                line += chunk.count(b"\n")
            else:
                yield batch
                line += len(batch[0])
        if len(short) >= _HABIT:
            self._note_short(short[0])
        elif short:
            raise InputError(f"{self.where}, {short[0]}. The file is cut short or a cell is lost; correct it")

    def _check_last_line(self, tail: bytes, columns: Sequence[int]) -> None:
        self.lacks_line_break = True
        lines = [line for line in tail.decode().splitlines() if line.strip()]
        if not lines:
            return
        *above, last = (next(csv.reader([line], delimiter=self._separator, skipinitialspace=True)) for line in lines)
        sign = cut.sign_of_cut(last, above, () if lines[-1].endswith('"') else columns)
        if lines[-1].count('"') % 2 and not any(line.count('"') % 2 for line in lines[:-1]):
            sign = "ends within a quotation"
        if sign:
            raise InputError(
                f"{self.where} is cut short: its last line has no line break, and {sign}. Fetch it again. "
                "If it is whole, add a line break at its end"
            )

    def _note_short(self, fault: str) -> None:
        self._first_short = self._first_short or fault
        message = "rows shorter than the header were taken to end in empty cells"
        self._findings.add("assumed", "short_rows", message, f"{self.where} ({self._first_short})")

    def _quickly(self, chunk: bytes, columns: Sequence[int], width: int, count: int) -> Batch | None:
        """With Arrow's parser, which takes only rows of `count` cells. None if any row is unusual."""
        if self._separator == " ":
            return None
        if count == width > _VERY_WIDE and b'"' not in chunk:
            return _cut_up(chunk, self._separator, columns, width)
        labels = [str(at) for at in range(count)]
        wanted = list(dict.fromkeys([*(labels[at] for at in columns), *labels[width:]]))
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(chunk),
                pyarrow.csv.ReadOptions(column_names=labels, block_size=max(2**21, 4096 * count)),
                pyarrow.csv.ParseOptions(delimiter=self._separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted, check_utf8=False
                ),
            )
        except pa.ArrowInvalid:
            return None
        if b'"' in chunk and len(table) != chunk.count(b"\n") + (not chunk.endswith(b"\n")):
            return None
        if any(table[label].unique().to_pylist() != [""] for label in labels[width:]):
            return None
        return [table[labels[at]].combine_chunks() for at in columns]

    def _carefully(self, chunk: bytes, columns: Sequence[int], width: int, offset: int, short: list[str]) -> Batch:
        rows: list[list[str]] = []
        lines = io.StringIO(chunk.decode(), newline="").readlines()
        for line, row in self._split(lines, offset):
            if len(row) != width:
                fault = f"line {line + 1} has {len(row)} cells where the header has {width}"
                if "".join(row[width:]).strip() and not self._is_prose(row, width):
                    raise InputError(
                        f"{self.where}, {fault}. Name every column, and quote cells that hold {self._separator!r}"
                    )
                if 1 < len(row) < width and len(short) < _HABIT and _is_data(row):
                    whole = lines[line - offset].endswith("\n") or len(row) > max(columns) + 1
                    if whole and rows and _lacks_only_unused(row, rows[-1], columns):
                        self._note_short(fault)
                    else:
                        short.append(fault)
                row += [""] * (width - len(row))
            rows.append(row)
        return [pa.array([row[at] for row in rows], pa.string()) for at in columns]

    def _is_prose(self, row: list[str], width: int) -> bool:
        dated = any(is_date(cell, bare=True) for top in self.head[-5:] for cell in top[:width])
        return not _is_data(row) and (dated or row[0].count(" ") > 2)


def _last_lines(chunk: bytes) -> bytes:
    start = len(chunk)
    for _ in range(cut.ROWS + 1):
        start = chunk.rfind(b"\n", 0, max(start, 0))
    return chunk[start + 1 :]


def _cut_up(chunk: bytes, separator: str, columns: Sequence[int], width: int) -> Batch | None:
    """As slices of one array, since Arrow's parser takes kilobytes for each column. None if any row is unusual."""
    rows = pc.split_pattern(pa.array(chunk.splitlines(), pa.string()), separator)
    if pc.list_value_length(rows).unique().to_pylist() != [width]:
        return None
    count = len(rows)
    flat = rows.flatten().take(
        np.add.outer(np.array(columns, np.int32), width * np.arange(count, dtype=np.int32)).ravel()
    )
    return [flat.slice(at * count, count) for at in range(len(columns))]


def _is_data(row: list[str]) -> bool:
    words = [cells.text(cell) for cell in row]
    return sum(is_date(word) or cells.is_number(word) for word in words) >= 2


def _lacks_only_unused(row: list[str], above: list[str], columns: Sequence[int]) -> bool:
    """Whether the cells wanted are all there, and like those above. A cell lost further left would shift them."""

    def digits(cell: str) -> int:
        return len(re.sub(r"\D", "", re.sub(r"[.,]\d*$", "", cell.strip())))

    numbers = [at for at in columns if at < len(row) and cells.is_number(above[at].strip())]
    return max(columns) < len(row) and all(
        cells.is_number(row[at].strip()) and abs(digits(row[at]) - digits(above[at])) <= 1 for at in numbers
    )


def _swallowed_rows(cell: str, separator: str) -> bool:
    return separator in cell.partition("\n")[2]


def _separator(lines: list[str]) -> str:
    """A comma comes late, since it is also a decimal mark and common in titles."""
    unquoted = [re.sub(r'"[^"]*"', "", line).strip(" \r\n") for line in lines]
    counts = {mark: sum(mark in line for line in unquoted) for mark in "\t;|,"}
    if not (most := max(counts.values())):
        return " " if sum(" " in line and line[:1].isdigit() for line in unquoted) > 1 else ","
    return next(mark for mark, count in counts.items() if count >= 0.6 * most)
