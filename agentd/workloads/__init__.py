"""The problems that agents solve, and their constraints. May import `inputs`, `mesh` and `maths`.

To add a workload, write a file or a folder with a `BaseWorkload` in it, and list it here. Whatever
it has beyond elements, owners and shares, it offers as `capabilities`. What it does inside an
agent, it does through `hooks`.
"""

from agentd.registry import Registry
from agentd.workloads.base import BaseWorkload

WORKLOADS = Registry[BaseWorkload](
    __name__,
    {
        "sensing": "sensing.workload:Sensing",
        "facility": "facility:Facility",
        "caching": "caching.workload:Caching",
        "coverage": "coverage.workload:AreaCoverage",
        "targets": "targets:Targets",
        "mincut": "mincut:MinCut",
    },
)
