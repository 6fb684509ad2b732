"""What all figures are drawn with, a workload's own included. Needs the `plot` extra.

style    colours, fonts and file formats
drawing  a figure whose shapes change with each `frame` of a replay
labels   names that do not hide each other
layout   positions for a graph
"""
