"""Readers of files as users save them. They know nothing of agents, and may import `maths`.

notes      what was assumed, and how each file was read
text       encodings and gzip, for all the others; `binary` names what is not text
tables/    CSV and its relatives, arrays, spreadsheets and Parquet
graphs/    topologies in other tools' formats
positions  tables of x and y, or of degrees
occupancy  ROS maps
spool      numbers that wait on disk
tail       the new lines of a file that grows
"""
