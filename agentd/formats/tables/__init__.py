"""The one reader of data files, which takes them as people save them. Start at `table`."""
