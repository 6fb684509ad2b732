"""The figures of a report. They need the `plot` extra.

network    the topology, and the traffic on its links
value      the value through time, with marks for faults and views
estimates  what sleeping sensors were estimated to read
overlay    several runs on one time axis
drawing    a figure whose shapes change with each moment of a replay, and the layout of a graph
labels     the names of discs, and the marks on a time axis
style      colours, fonts and file formats
"""
