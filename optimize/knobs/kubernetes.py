"""Kubernetes CPU requests, in millicores, as the kubelet turns them into cgroup weights."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...models import Group, InputError, Policy, weights_in_tree
from ...models.support.arrays import Integers
from ...models.support.text import printable
from . import phrases
from .docker import older_cpu_weight
from .knob import Knob, SharedCpus, Snippet
from .ladder import Ladder

_MILLICORES = range(256_001)  # more gives no more weight
_GUARANTEED, _BURSTABLE, _BEST_EFFORT = "Guaranteed", "Burstable", "BestEffort"


def _pod_weight(millicores: int) -> int:
    """The kubelet converts shares linearly, whichever rule the container runtime has."""
    return older_cpu_weight(min(max(millicores * 1024 // 1000, 2), 262_144))


def _least_requests(rungs: Integers) -> list[int]:
    """No request at all would make a pod BestEffort, so the least is 1."""
    return [bisect_left(_MILLICORES, rung + 1, lo=1, key=_pod_weight) for rung in rungs.tolist()]


def _limit_of(name: str, policy: Policy) -> int | None:
    limit = policy.cpus.limits.get(name)
    return None if limit is None else round(1000 * limit)


def _quality(request: int, limit: int | None) -> str:
    """A pod whose CPU request is its limit is taken to have the same for memory."""
    if request == limit:
        return _GUARANTEED
    return _BURSTABLE if request or limit else _BEST_EFFORT


def _that_fit(rungs: Integers, names: Sequence[str], policy: Policy) -> Integers | None:
    """Requests stay below their limits, so every pod is Burstable and the tree is flat."""
    limits = [_limit_of(name, policy) for name in names]
    tops = [_pod_weight(limit - 1 if limit else _MILLICORES[-1]) - 1 for limit in limits]
    lowered = np.minimum(rungs, tops)
    return lowered if sum(_least_requests(lowered)) <= 1000 * policy.servers else None


def _arranged(
    settings: Mapping[str, int], policy: Policy
) -> tuple[Policy, dict[str, float], dict[str, int]]:
    """The tree of quality-of-service groups. A limit with no request is the request too."""
    limits = {name: _limit_of(name, policy) for name in settings}
    requests = {name: request or limits[name] or 0 for name, request in settings.items()}
    _require_room(requests, limits, policy.servers)
    quality = {name: _quality(requests[name], limits[name]) for name in requests}
    weights = {name: float(_pod_weight(request)) for name, request in requests.items()}
    if len(set(quality.values())) == 1:
        return policy, weights, requests
    members = {name: kind for name, kind in quality.items() if kind != _GUARANTEED}
    cpus = replace(policy.cpus, members=members, groups=dict.fromkeys(members.values(), Group()))
    burstable = sum(requests[name] for name in members)
    shares = weights_in_tree(cpus, weights, {_BURSTABLE: _pod_weight(burstable), _BEST_EFFORT: 1})
    return replace(policy, cpus=cpus), shares, requests


def _require_room(
    requests: Mapping[str, int], limits: Mapping[str, int | None], servers: int
) -> None:
    for name, request in requests.items():
        if (limit := limits[name]) and request > limit:
            raise InputError(
                f"Class {name!r} requests {request}m, which is over its cpu_limit of {limit}m, so "
                "Kubernetes would refuse the pod. Lower its setting, or raise cpu_limit."
            )
    if (total := sum(requests.values())) > 1000 * servers:
        raise InputError(
            f"The CPU requests add up to {total:,}m, and cannot fit a node of {1000 * servers:,}m. "
            "Lower the settings, or set servers to the node's allocatable cores. A class with a "
            "cpu_limit and no setting requests all of its limit."
        )


def _resources(name: str, request: int, limit: int | None) -> str:
    title = f"# {printable(name)}: {_quality(request, limit)}, cpu.weight {_pod_weight(request)}"
    lines = [f"  requests:\n    cpu: {request}m"] if request else []
    lines += [f"  limits:\n    cpu: {limit}m"] if limit else []
    return "\n".join([title, "resources:" if lines else "resources: {}", *lines])


def _snippet(settings: Mapping[str, int], policy: Policy) -> Snippet:
    limits = {name: _limit_of(name, policy) for name in settings}
    blocks = [_resources(name, request, limits[name]) for name, request in settings.items()]
    total, node = sum(settings.values()), 1000 * policy.servers
    condition = (
        f"This holds when these pods run on one node with {phrases.cores(policy)} and cgroup v2, "
        f"nothing else is busy there, and {phrases.inside_groups(policy)}. The requests reserve "
        f"{total:,}m of {node:,}m, so Kubernetes may put other pods on the node: keep them off "
        "with a taint, or add them to the study. A sidecar's request adds to its pod's. A "
        "VerticalPodAutoscaler may replace these requests, and a LimitRange may refuse small ones. "
        "A node autoscaler goes by requests too, and may remove this node as idle."
    )
    if any(limit and settings[name] < limit for name, limit in limits.items()):
        condition += " A pod that is Guaranteed today becomes Burstable, and is evicted sooner."
    return Snippet(
        "If a HorizontalPodAutoscaler watches these pods' CPU, first give it a target of type "
        "AverageValue. Utilization is measured against the request, and these requests may be far "
        "below what the pods use, so it would keep adding pods. Put each block in the spec of that "
        "pod's container, and keep its existing memory lines:",
        "\n---\n".join(blocks),
        condition,
    )


KUBERNETES = Knob(
    name="kubernetes",
    policies=("gps-ps", "gps"),
    default=0,
    legal=_MILLICORES,
    ladders=(replace(Ladder.whole(10_000), fitted=_that_fit),),
    weight_of=_pod_weight,
    settings_of=_least_requests,
    title="millicores",
    snippet=_snippet,
    warnings=phrases.weights_are_not_settings,
    cpus=SharedCpus(has_limits=True, arrange=_arranged),
)
