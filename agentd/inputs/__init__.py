"""Readers of users' files. They know nothing of agents or objectives, and may import `maths`.

1. A choice that can change the answer is made by the file, through a known name or a format's
   signature, or by a key. Otherwise the reader refuses, and prints the keys to paste.
2. A reading of a file must fit all of it.
3. A note only counts what a documented rule left out.

`text` decodes, `tables` makes rows, and `follower` reads a file that grows, through its
`rotation`. On those stand `readings`, `requests`, `pairs`, `graphs` and a module for each smaller
kind of file.
"""
