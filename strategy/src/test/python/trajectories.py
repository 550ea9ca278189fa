"""Prints trajectories.json: what PyTorch's SGD computes in float64 for each of the cases.

    python3 strategy/src/test/python/trajectories.py > strategy/src/test/resources/trajectories.json

With j from 1 to size, rank r from 0 and step t from 1, x[j] starts at 0.5 sin(j) and the loss is
half the sum of (tanh(x[j]) - cos((r + 1) j + 0.3 t))^2. Nothing is averaged after the last step.
"""

import json
from typing import Any, Optional

import torch

Matrix = list[list[float]]
Case = dict[str, Any]


def metropolis(workers: int, edges: list[tuple[int, int]]) -> Matrix:
    degree = [sum(rank in edge for edge in edges) for rank in range(workers)]
    matrix = [[0.0] * workers for _ in range(workers)]
    for a, b in edges:
        matrix[a][b] = matrix[b][a] = 1 / (1 + max(degree[a], degree[b]))
    for rank in range(workers):
        matrix[rank][rank] = 1 - sum(matrix[rank])
    return matrix


def line(workers: int) -> Matrix:
    return metropolis(workers, [(rank, rank + 1) for rank in range(workers - 1)])


def ring(workers: int) -> Matrix:
    return metropolis(workers, [(rank, (rank + 1) % workers) for rank in range(workers)])


def mix(tensors: list[torch.Tensor], matrix: Optional[Matrix]) -> None:
    stacked = torch.stack(tensors)
    for rank, tensor in enumerate(tensors):
        if matrix is None:
            tensor.copy_(stacked.mean(dim=0))
        else:
            tensor.copy_(sum(row[rank] * theirs for row, theirs in zip(matrix, stacked)))


def case(
    workers: int,
    size: int,
    steps: int,
    every: int = 1,
    beta: float = 0.9,
    nesterov: bool = False,
    momentum: str = "average",
    matrix: Optional[Matrix] = None,
) -> Case:
    rate = 0.1
    j = torch.arange(1, size + 1, dtype=torch.float64)
    xs = [(0.5 * torch.sin(j)).requires_grad_() for _ in range(workers)]
    optimizers = [torch.optim.SGD([x], lr=rate, momentum=beta, nesterov=nesterov) for x in xs]
    for t in range(1, steps + 1):
        for rank, (x, optimizer) in enumerate(zip(xs, optimizers)):
            optimizer.zero_grad()
            (0.5 * (torch.tanh(x) - torch.cos((rank + 1) * j + 0.3 * t)).square().sum()).backward()
            optimizer.step()
        if t % every == 0:
            with torch.no_grad():
                mix(xs, matrix)
                us = [o.state[x]["momentum_buffer"] for x, o in zip(xs, optimizers) if beta > 0]
                if us and momentum == "average":
                    mix(us, matrix)
                elif momentum == "clear":
                    for u in us:
                        u.zero_()
    described = dict(
        workers=workers, size=size, steps=steps, rate=rate, beta=beta, nesterov=nesterov, every=every
    )
    gossip = {} if matrix is None else {"matrix": matrix}
    final = [[round(value, 9) for value in x.tolist()] for x in xs]
    return {**described, **gossip, "momentum": momentum, "x": final}


CASES = [
    case(1, 5, 10),
    case(1, 5, 10, nesterov=True),
    case(2, 5, 10),
    case(4, 7, 18, every=4),
    case(3, 7, 18, every=4, nesterov=True),
    case(4, 3, 16, every=8, beta=0),
    case(4, 7, 18, every=4, momentum="clear"),
    case(4, 7, 18, every=4, momentum="keep"),
    case(4, 5, 12, matrix=ring(4)),
    case(5, 5, 12, nesterov=True, matrix=ring(5)),
    case(4, 5, 12, matrix=line(4)),
]

print("[\n" + ",\n".join(json.dumps(each) for each in CASES) + "\n]")
