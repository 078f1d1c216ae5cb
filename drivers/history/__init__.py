"""History files in, verdict files out.

`reader` takes files through these steps, with the user's `hints`, and `account` tells of them.

1. Files to sheets of text: `files`, `text`, `workbook`, `parquet`, `sheets`.
2. What each column is for, by a sheet's first rows: `header`, `time_columns`, `layout`.
3. Cells to a `table`, with what is ambiguous left open: `times`, `numbers`, `skipped_rows`.
4. What takes all files to settle: `date_order`, `keys`, `decimal_mark`, `daylight`, `quality`.
5. Tables to one series for each tag: `nameless`, `tags`, `merge`.
6. Series to `rows` in order of time: `recording`, `on_change`.
"""
