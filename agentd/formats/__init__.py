"""Readers of files as users save them. They know nothing of agents, and may import `maths`.

text     encodings and gzip, for all the others
tables/  CSV and its relatives
graphs/  GraphML, GML, DOT, NetJSON and edge lists
tail     the new lines of a file that grows
"""
