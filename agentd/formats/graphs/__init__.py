"""Graphs in other tools' formats, with a module for each. `detection` picks the parser.

Only names and links are taken, less those of quality 0. The parsers are small ones of our own:
every agent reads its topology at start-up, and networkx would cost each 17 MB and still refuse the
parallel edges of published GML files.
"""
