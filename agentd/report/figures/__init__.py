"""Figures, drawn once by matplotlib for both the page and the printer. Needs the `plot` extra."""
