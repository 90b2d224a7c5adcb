"""Any file as a table of cells, numbers and times, whatever its subject.

A reader takes these steps, each through one function:

1. `files.read_table`: the kind of file, its header, and what stands around the table.
2. `time_columns.find_time_columns`: which columns spell a row's start and end.
3. `numbers.read_numbers`: the values of the columns that the reader chose.
4. `intervals.read_intervals`: each row's interval in UTC, by `timestamps.read_instants`.
5. `gaps.fill_gaps`.

What a publisher leaves unsaid is a row in `publishers`, and never a parser.
"""
