"""Read series and tables from files, and load the bundled examples.

Start with `tables.py`, which takes a file through these steps:

1. `sources` reads and unpacks its bytes, and `formats` turns them into rows of text cells.
2. `grid`, `body`, `header` and `columns` find the table among those rows, and cut it into named columns.
3. `dating` finds the column of dates, and `numbers` converts each column that is asked for.

`crosstabs`, `seasons` and `stacks` handle other shapes of table, and `positions` reads weights and scenarios. An
error's message calls the file "It", because the file's name is put in front of it on the way out.
"""
