"""The problems that agents solve, and their constraints. May import `inputs`, `figures`, `maths`.

To add a workload, write a file or a folder with a `BaseWorkload` in it, and list it here. Whatever
it has beyond elements, owners and shares, it offers as `capabilities`.
"""

from agentd.workloads.base import BaseWorkload
from agentd.workloads.caching.workload import Caching
from agentd.workloads.coverage.workload import AreaCoverage
from agentd.workloads.facility.workload import Facility
from agentd.workloads.mincut.workload import MinCut
from agentd.workloads.sensing.workload import Sensing

WORKLOADS: dict[str, type[BaseWorkload]] = {
    workload.kind: workload for workload in (Sensing, Facility, Caching, AreaCoverage, MinCut)
}
