"""The states and moves of each family's chain, and its stationary law."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...errors import NotCoveredError
from ...policies.policy import Policy
from ...support.arrays import Floats, Integers
from ...workloads.classes import Workload
from .truncation import Truncation, vectors_within

OUTSIDE = -1
NOBODY = -1
_MOST_FOR_DIRECT_SOLVE = 4000


class Move(NamedTuple):
    """One kind of transition, from every state at once."""

    targets: Integers  # OUTSIDE where it is impossible or leaves the truncation
    rates: Floats
    picked: int = NOBODY  # the class that loses a job from its window


@dataclass(frozen=True, eq=False)
class Chain:
    """State 0 is the empty system. The first moves are the arrivals of each class, in order."""

    present: Integers  # (states, classes): jobs in the system
    queued: Integers  # (states, classes): jobs that the window applies to
    moves: list[Move]


def build_chain(
    workload: Workload, policy: Policy, weights: Floats, truncation: Truncation
) -> Chain:
    build = _drawing_chain if policy.runs_to_completion else _sharing_chain
    return build(workload, policy, policy._weights_used(weights), truncation.vectors())


def _sharing_chain(workload: Workload, policy: Policy, weights: Floats, present: Integers) -> Chain:
    from ...simulation.kernels.shares import servers_by_class

    find, units = _finder(present), np.eye(weights.size, dtype=np.int64)
    serving = np.minimum(present, policy.windows(workload.names))
    sharers = np.maximum(serving, 1) if policy.rule.weights == "per class" else 1
    claims = (serving > 0) * weights / sharers
    completions = servers_by_class(serving, claims, policy.servers) / workload.mean_sizes
    moves = [
        Move(find(present + unit), np.full(len(present), rate))
        for unit, rate in zip(units, workload.rates, strict=True)
    ]
    moves += [Move(find(present - unit), completions[:, k], k) for k, unit in enumerate(units)]
    return Chain(present, present, moves)


def _drawing_chain(workload: Workload, policy: Policy, weights: Floats, vectors: Integers) -> Chain:
    """A state is the jobs present and, of those, the ones in service."""
    count, servers = weights.size, policy.servers
    blocks = []
    crews = vectors_within(np.ones(count), servers, vectors.max(axis=0).astype(float))
    for crew in crews:
        fitting = vectors[(vectors >= crew).all(axis=1)] if crew.sum() == servers else crew[None]
        blocks.append(np.hstack([fitting, np.broadcast_to(crew, fitting.shape)]))
    states = np.vstack(blocks)
    present, serving = states[:, :count], states[:, count:]
    waiting, find = present - serving, _finder(states)
    joins, starts = np.split(np.eye(2 * count, dtype=np.int64), 2)
    has_room = (serving.sum(axis=1) < servers)[:, None]
    moves = [
        Move(find(states + joins[k] + starts[k] * has_room), np.full(len(states), rate))
        for k, rate in enumerate(workload.rates)
    ]
    claims = weights * np.minimum(waiting, policy.windows(workload.names))
    total_claims = claims.sum(axis=1)
    chances = claims / np.maximum(total_claims, 1e-300)[:, None]
    for j, mean_size in enumerate(workload.mean_sizes):
        after, rates = states - joins[j] - starts[j], serving[:, j] / mean_size
        moves.append(Move(find(after), rates * (total_claims == 0)))
        moves += [Move(find(after + starts[k]), rates * chances[:, k], k) for k in range(count)]
    return Chain(present, waiting, moves)


def _finder(states: Integers) -> Callable[[Integers], Integers]:
    """A function from rows to their positions in `states`, or OUTSIDE."""
    shape = tuple(states.max(axis=0) + 1)
    codes = np.ravel_multi_index(tuple(states.T), shape)
    order = np.argsort(codes)

    def find(rows: Integers) -> Integers:
        wanted = np.ravel_multi_index(tuple(rows.T), shape, mode="clip")
        found = order[np.minimum(np.searchsorted(codes, wanted, sorter=order), codes.size - 1)]
        return np.where((states[found] == rows).all(axis=1), found, OUTSIDE)

    return find


def rate_matrix(parts: Sequence[tuple[Integers, Integers, Floats]], size: int) -> Any:
    """A sparse matrix of transition rates. Each part has sources, their targets and the rates."""
    from scipy.sparse import csr_array

    sources, targets, rates = map(np.concatenate, zip(*parts, strict=True))
    return csr_array((rates, (sources, targets)), shape=(size, size))


def stationary_law(chain: Chain) -> Floats:
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    size, class_count = chain.present.shape
    parts = []
    for move in chain.moves:
        rows = np.flatnonzero((move.targets != OUTSIDE) & (move.rates > 0))
        parts.append((rows, move.targets[rows], move.rates[rows]))
    flows = rate_matrix(parts, size)
    leaving = flows.sum(axis=1)
    # The unknowns are the flows out of each state, which no unit of time changes.
    balance = (diags_array(np.ones(size)) - (diags_array(1 / leaving) @ flows).T).tocsc()
    if class_count > 2 and size > _MOST_FOR_DIRECT_SOLVE:
        outflow = _iterate(balance)
    else:
        factors = splu(balance[1:, 1:], permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        outflow = np.r_[1, factors.solve(-balance[1:, [0]].toarray().ravel())]
    law = np.maximum(outflow / outflow.sum(), 0) / leaving
    return law / law.sum()


def _iterate(balance: Any) -> Floats:
    """With three or more classes a factorisation fills in, and a Krylov method is far cheaper."""
    from scipy.sparse.linalg import LinearOperator, gcrotmk

    size = balance.shape[0]
    empty = np.r_[1.0, np.zeros(size - 1)]
    # Adding the total to one equation fixes the scale and removes the zero eigenvalue.
    arguments: dict[str, Any] = {"matvec": lambda x: balance @ x + empty * x.sum(), "dtype": float}
    operator = LinearOperator(balance.shape, **arguments)
    outflow, failed = gcrotmk(operator, empty, rtol=1e-13, maxiter=500)
    if failed:
        raise NotCoveredError(
            "Model 'ctmc' cannot answer: its equations did not converge. Use the model "
            "'simulation'."
        )
    return outflow
