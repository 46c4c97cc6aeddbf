"""Tables to CSV, Parquet and Excel files, in which users' text stays text."""

import os
import re
import shutil
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from tempfile import TemporaryDirectory
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from sysrisk_dask.errors import InputError
from sysrisk_dask.store.folder import filesystem, partial_name, patiently

PRODUCER = "sysrisk-dask"
_EXCEL_ROWS = 1_048_575


def defused(table: pd.DataFrame) -> pd.DataFrame:
    """`table` for a CSV file: an apostrophe goes before text that a spreadsheet would run as a formula."""
    # Not "str", which before pandas 3 writes a missing value out as a word.
    text, pattern = table[_text_columns(table)].astype("string"), r"^([=+\-@\t\r])"
    return table.assign(**{name: text[name].str.replace(pattern, r"'\1", regex=True) for name in text})


def _text_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table if table[name].dtype == object or pd.api.types.is_string_dtype(table[name])]


def write_table(
    parts: Iterable[pd.DataFrame], rows: int, out: str | os.PathLike[str], replace: bool, workbook: Callable[..., None]
) -> None:
    """Write the `parts` of one table, in the format that the name `out` ends with."""
    formats: dict[str, tuple[Callable[..., None], Callable[[IO[bytes]], bool]]] = {
        ".csv": (_csv, _is_our_csv),
        ".parquet": (_parquet, _is_our_parquet),
        ".xlsx": (workbook, _is_our_excel),
    }
    out = os.fspath(out)
    if (suffix := os.path.splitext(out)[1].lower()) not in formats:
        raise InputError(f"{out}: the name must end with .csv, .parquet or .xlsx")
    if suffix == ".xlsx" and rows > _EXCEL_ROWS:
        raise InputError(
            f"{out}: {rows:,} rows are more than an Excel sheet holds; use .csv or .parquet, or fewer firms with --only"
        )
    write, is_ours = formats[suffix]
    with new_file(out, replace, is_ours) as path:
        write(parts, path)


@contextmanager
def new_file(
    out: str,
    replace: bool,
    is_ours: Callable[[IO[bytes]], bool],
    refusal: str = "exists and is no earlier export; choose another --out, or pass --replace",
) -> Iterator[str]:
    """A scratch path whose content moves to `out` once it is whole. Only an earlier export gives way unasked."""
    fs, target = filesystem(out)
    if patiently(out, "read", lambda: fs.isdir(target)):
        raise InputError(f"{out} is a folder; choose another --out")
    if not replace and fs.exists(target):
        with patiently(out, "read", lambda: fs.open(target, "rb")) as file:
            if not is_ours(file):
                raise InputError(f"{out} {refusal}")

    def move(path: str) -> None:
        if "://" in out:
            fs.put_file(path, target)
            return
        os.makedirs(os.path.dirname(target), exist_ok=True)
        beside = partial_name(target)
        try:
            shutil.move(path, beside)
            os.replace(beside, target)
        finally:
            with suppress(OSError):
                os.remove(beside)

    with TemporaryDirectory(prefix="sysrisk-") as scratch:
        yield (path := os.path.join(scratch, "file"))
        patiently(out, "write", lambda: move(path))


def _arrow(table: pd.DataFrame) -> pa.Table:
    arrow = pa.Table.from_pandas(table, preserve_index=False)
    fields = [field.with_type(pa.date32()) if pa.types.is_timestamp(field.type) else field for field in arrow.schema]
    return arrow.cast(pa.schema(fields, {"producer": PRODUCER}))


def _csv(parts: Iterable[pd.DataFrame], path: str) -> None:
    with open(path, "wb") as file:
        for number, part in enumerate(parts):
            if number == 0:
                # Excel takes a file without a byte-order mark for a legacy code page.
                is_ascii = part[_text_columns(part)].to_csv().isascii()
                file.write((",".join(part.columns) + "\n").encode("utf-8" if is_ascii else "utf-8-sig"))
            pyarrow.csv.write_csv(_arrow(defused(part)), file, pyarrow.csv.WriteOptions(include_header=False))


def _parquet(parts: Iterable[pd.DataFrame], path: str) -> None:
    tables = map(_arrow, parts)
    first = next(tables)
    with pyarrow.parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _is_our_csv(file: IO[bytes]) -> bool:
    return bool(re.search(rb"date,firm,name,group,(country,region,)?market,status,", file.read(100)))


def _is_our_parquet(file: IO[bytes]) -> bool:
    with suppress(pa.ArrowException, OSError):
        return (pyarrow.parquet.read_schema(file).metadata or {}).get(b"producer") == PRODUCER.encode()
    return False


def _is_our_excel(file: IO[bytes]) -> bool:
    """One that was saved again since is the user's."""
    with suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(file) as archive:
        return f"lastModifiedBy>{PRODUCER}<".encode() in archive.open("docProps/core.xml").read(10_000)
    return False
