"""Parquet, with its cells written as a text file would have them."""

from collections.abc import Iterator
from typing import BinaryIO

import polars as pl

from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.numbers import EXACT
from weirwatch.drivers.history.sheets import BETWEEN, BLOCK_CELLS, Block, Sheet

MOST_CELLS, CELLS_PER_BYTE = 10_000_000, 100  # whichever allows more
LONGEST_CELL = 300


def parquet_sheet(file: BinaryIO, label: str, name: str) -> Sheet:
    size = file.seek(0, 2)
    file.seek(0)
    table = pl.scan_parquet(file).select(~pl.selectors.nested() & ~pl.selectors.binary())
    schema, height = table.collect_schema(), table.select(pl.len()).collect().item()
    if height * len(schema) > max(MOST_CELLS, CELLS_PER_BYTE * size):
        raise InputError(f"{label}: it may have {CELLS_PER_BYTE} cells for each byte at most")
    return Sheet(label, name, "Parquet", _blocks(table, schema))


def _blocks(table: pl.LazyFrame, schema: pl.Schema) -> Iterator[Block]:
    yield Block(pl.Series([BETWEEN.join(schema)]))
    if texts := [_text(pl.nth(i), kind) for i, kind in enumerate(schema.dtypes())]:
        for rows in table.collect_batches(chunk_size=BLOCK_CELLS // len(texts) + 1):
            yield Block(rows.select(pl.concat_str(texts, separator=BETWEEN)).to_series())


def _text(column: pl.Expr, kind: pl.DataType) -> pl.Expr:
    text = column.cast(pl.String).str.head(LONGEST_CELL).fill_null("")
    if kind.is_float() or kind.is_decimal():
        return text.str.replace(r"^(-?\d+\.\d+)$", f"${{1}}{EXACT}")
    return text
