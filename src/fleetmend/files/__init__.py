"""Reading what users save, and writing without loss.

- `contents` gives a file's bytes and text, `documents` reads TOML and JSON, and `output` writes.
- `reader` is the one reader of tables, and `options` says what can be asked of it. It takes these steps:

  1. `delimited` or `workbook` makes a grid of `cells`.
  2. `header` finds the wanted columns, and `body` gathers their cells.
  3. `columns` parses those, through `numbers`, `dates` and `units`.
  4. For an instance, `rows` makes a dictionary of each row, and `conversion` puts it in the instance's units.
"""
