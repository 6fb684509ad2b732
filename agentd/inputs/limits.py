"""Limits on the size of a problem. Readers check them before they allocate."""

MOST_ELEMENTS = 1_000_000
# Every agent holds the whole covariance, which is 200 MB at this size.
MOST_SENSORS = 5000
# A learned covariance goes through the mesh as one message, of 8 MB at this size.
MOST_LEARNED_SENSORS = 1000
# A dense matrix of readings or benefits takes 800 MB at this size.
MOST_CELLS = 100_000_000
# With N vertices, a message has up to N + 1 columns of N entries, and must fit in one frame.
MOST_VERTICES = 350
# A table of choices and their targets takes about 1 GB at this size.
MOST_DETECTIONS = 5_000_000
# A trace of links takes about 1 GB at this size.
MOST_LINK_ROWS = 2_000_000
