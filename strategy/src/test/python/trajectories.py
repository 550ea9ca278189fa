"""Prints trajectories.json: what PyTorch computes in float64 for each of the cases.

    python3 strategy/src/test/python/trajectories.py > strategy/src/test/resources/trajectories.json

With j from 1 to size, rank r from 0 and step t from 1, x[j] starts at 0.5 sin(j) and the loss is
half the sum of (tanh(x[j]) - cos((r + 1) j + 0.3 t))^2. Nothing is averaged after the last step.

The cases that name an optimizer also have a table of 8 rows and 2 columns, whose j-th value starts
at 0.5 cos(j). There t counts runs, and each run looks up the rows t^2 + r, t^2 + r again, and 3 t,
all modulo 7. Their values add half the sum of (tanh(value) - cos(r + 0.3 t))^2 to the loss.
"""

import json
import math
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
        workers=workers,
        size=size,
        steps=steps,
        rate=rate,
        beta=beta,
        nesterov=nesterov,
        every=every,
    )
    gossip = {} if matrix is None else {"matrix": matrix}
    final = [[round(value, 9) for value in x.tolist()] for x in xs]
    return {**described, **gossip, "momentum": momentum, "x": final}


class Worker:
    """One worker of a case that names an optimizer. Adam's settings default to Keras's."""

    def __init__(self, rank: int, settings: Case) -> None:
        self.rank = rank
        self.settings = settings
        self.x = (0.5 * torch.arange(1, 6, dtype=torch.float64).sin()).requires_grad_()
        self.table = (0.5 * torch.arange(1, 17, dtype=torch.float64).cos()).view(8, 2)
        self.table.requires_grad_()
        self.weights = [self.x, self.table]
        self.decay = settings.get("weightDecay", 0)
        self.betas = (settings.get("beta1", 0.9), settings.get("beta2", 0.999))
        self.epsilon = settings.get("epsilon", 1e-7)
        self.optimizers = [self.optimizer_of(weight) for weight in self.weights]

    def optimizer_of(self, weight: torch.Tensor) -> torch.optim.Optimizer:
        if self.settings["optimizer"] == "momentum":
            return torch.optim.SGD([weight], lr=1, momentum=0.9, weight_decay=self.decay)
        if weight is self.table and self.settings.get("sparse"):
            return torch.optim.SparseAdam([weight], betas=self.betas, eps=self.epsilon)
        return torch.optim.AdamW([weight], betas=self.betas, weight_decay=self.decay)

    def slots(self) -> list[torch.Tensor]:
        states = [each.state[weight] for each, weight in zip(self.optimizers, self.weights)]
        return [slot for state in states for name, slot in state.items() if name != "step"]

    def backward(self, t: int, runs: int) -> list[int]:
        rows = [(t * t + self.rank) % 7] * 2 + [3 * t % 7]
        j = torch.arange(1, 6, dtype=torch.float64)
        of_x = self.x.tanh() - torch.cos((self.rank + 1) * j + 0.3 * t)
        of_rows = self.table[rows].tanh() - math.cos(self.rank + 0.3 * t)
        (0.5 * (of_x.square().sum() + of_rows.square().sum()) / runs).backward()
        return rows

    def step(self, step: int) -> None:
        runs = self.settings.get("accumulate", 1)
        self.x.grad = self.table.grad = None
        rows = {row for i in range(runs) for row in self.backward((step - 1) * runs + i + 1, runs)}
        if "clipNorm" in self.settings:
            torch.nn.utils.clip_grad_norm_(self.weights, self.settings["clipNorm"])
        rate = self.settings.get("rate", 0.001) * min(1, step / self.settings.get("warmUp", 1))
        for optimizer in self.optimizers:
            optimizer.param_groups[0]["lr"] = rate
            if isinstance(optimizer, torch.optim.AdamW):
                # Keras and SparseAdam add epsilon before the correction for bias, and AdamW after.
                optimizer.param_groups[0]["eps"] = self.epsilon / math.sqrt(
                    1 - self.betas[1] ** step
                )
        self.optimizers[0].step()
        if self.settings.get("sparse"):
            self.step_lazily(sorted(rows), rate)
        else:
            self.optimizers[1].step()

    @torch.no_grad()
    def step_lazily(self, rows: list[int], rate: float) -> None:
        """PyTorch has neither a lazy decay nor a lazy momentum, so those are made up here."""
        optimizer = self.optimizers[1]
        if isinstance(optimizer, torch.optim.SparseAdam):
            self.table[rows] *= 1 - rate * self.decay
            self.table.grad = torch.sparse_coo_tensor([rows], self.table.grad[rows], (8, 2))
            optimizer.step()
            return
        buffer = optimizer.state[self.table].setdefault("momentum_buffer", 0 * self.table)
        resting = [row for row in range(8) if row not in rows]
        before = self.table[resting], buffer[resting]
        optimizer.step()
        self.table[resting], buffer[resting] = before


def update_case(optimizer: str, workers: int = 1, every: int = 3, **choices: Any) -> Case:
    settings = dict(optimizer=optimizer, workers=workers, every=every, steps=20, **choices)
    job = [Worker(rank, settings) for rank in range(workers)]
    for step in range(1, settings["steps"] + 1):
        for worker in job:
            worker.step(step)
        if step % every == 0:
            with torch.no_grad():
                for alike in zip(*(worker.weights + worker.slots() for worker in job)):
                    mix(list(alike), None)
    final = [worker.x.tolist() + worker.table.flatten().tolist() for worker in job]
    return {**settings, "x": [[round(value, 9) for value in values] for values in final]}


ALL = dict(rate=0.03, warmUp=4, weightDecay=0.1, clipNorm=1.5, accumulate=3)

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
    update_case("adam"),
    update_case("adam", rate=0.03),
    update_case("adam", rate=0.03, beta1=0.8, beta2=0.9, epsilon=0.01),
    update_case("adam", rate=0.03, weightDecay=0.2, warmUp=5),
    update_case("adam", rate=0.03, clipNorm=1.5),
    update_case("adam", rate=0.03, accumulate=4),
    update_case("adam", **ALL),
    update_case("adam", rate=0.03, sparse=True),
    update_case("adam", 3, rate=0.03),
    update_case("adam", 3, rate=0.03, epsilon=0.01, sparse=True),
    update_case("adam", 2, **ALL),
    update_case("adam", 3, **ALL, sparse=True),
    update_case("momentum", rate=0.03, clipNorm=1.5),
    update_case("momentum", rate=0.03, accumulate=4),
    update_case("momentum", 2, **ALL),
    update_case("momentum", 3, **ALL, sparse=True),
]

print("[\n" + ",\n".join(json.dumps(each) for each in CASES) + "\n]")
