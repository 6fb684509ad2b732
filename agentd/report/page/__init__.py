"""The web page: the figures as inline SVG, and a script that replays them. Needs `plot`."""
