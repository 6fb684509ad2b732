"""Requests for files, from a table or from a server's log, finished or growing."""
