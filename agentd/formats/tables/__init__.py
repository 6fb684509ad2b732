"""The one reader of data files, which takes them as people save them.

table     where to start: any file as rows, with `arrays`, `workbooks` and `parquet` behind it
dialect   how text is laid out; `rows` splits it, and `numerals` and `times` read the cells
columns   headers, and the role of each column
filters   the user's `columns`, `where`, `missing` and `sheet`
names     repeats, totals and names that look alike
bulk      many plain rows at once, with `digits` for their numbers
matrix    the numbers of a wide table
codes     numbers that stand for a gap
"""
