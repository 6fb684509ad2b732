"""A run while it goes on: `sources` follow it, for a `terminal` or a `web` page to show.

May import `cluster`, `report` and all below them.
"""
