"""Graphs in other tools' formats. `detection` picks the parser. Only names and links are taken."""
