"""The problems that agents solve, their constraints, and the reader of their data files.

To add a workload, write one file with a `BaseWorkload` in it and list it here. May import `maths`.
"""

from agentd.workloads.base import BaseWorkload
from agentd.workloads.caching.workload import Caching
from agentd.workloads.coverage import AreaCoverage
from agentd.workloads.facility import Facility
from agentd.workloads.mincut import MinCut
from agentd.workloads.sensing.workload import Sensing

WORKLOADS: dict[str, type[BaseWorkload]] = {
    workload.kind: workload for workload in (Sensing, Facility, Caching, AreaCoverage, MinCut)
}
