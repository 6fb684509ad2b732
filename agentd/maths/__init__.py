"""Set functions, matroids, graphs and mixing weights. Pure numpy; knows nothing of agents.

Elements and agents are numbers here, counted in the order of the input.
"""
