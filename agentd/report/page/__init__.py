"""The web page, with the figures as inline SVG and a script that replays them. It needs `plot`."""
