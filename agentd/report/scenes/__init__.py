"""The drawing of a workload, with a file for each kind of a result's `scene`."""

from agentd.report.scenes import caches, cut, elements, grid, sensors, targets

SCENES = {
    "elements": elements.draw,
    "caches": caches.draw,
    "cut": cut.draw,
    "grid": grid.draw,
    "sensors": sensors.draw,
    "targets": targets.draw,
}
