"""How much capacity does each policy need for the same SLAs?"""

from queuetune.models import Exponential, JobClass, Workload
from queuetune.optimize import compare

workload = Workload(
    [
        JobClass("interactive", rate=20, size=Exponential(0.01)),
        JobClass("batch", rate=2, size=Exponential(0.15)),
    ]
)
slas = {"interactive": {"mean": 0.03}, "batch": {"mean": 0.35}}

comparison = compare(workload, slas, policies=["dros", "gps-ps", "fcfs", "priority"])
for name, row in sorted(comparison.rows.items(), key=lambda each: each[1].speed_needed):
    extra = comparison.extra_capacity(name)
    print(f"{name:14} {row.status:11} speed {row.speed_needed:.3f} ({extra:+.0%})")
