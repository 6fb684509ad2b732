"""A selection that changes while it is held.

slots     moves and trials: release first, then acquire
board     everybody's copy of the selection, and versioned readings of f
readings  the history of those readings, in bounded space
"""
