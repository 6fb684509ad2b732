"""A selection that changes while it is held.

slots     moves and trials: release first, then acquire
board     everybody's copy of the selection, and versioned readings of f
readings  their history, in bounded space
"""
