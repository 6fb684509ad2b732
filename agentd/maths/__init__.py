"""Set functions, matroids, bounds, graphs and mixing weights. Pure numpy, with no way to an agent.

Elements and agents are numbers here, counted in the order of the input.
"""
