"""Gloo's side of `flotilla bench compare`. Arguments: FLOATS ITERATIONS, any number of times."""

import json
import sys
import time

import torch
import torch.distributed as dist


def measure(floats: int, iterations: int) -> list[float]:
    rank, size = dist.get_rank(), dist.get_world_size()
    values = torch.full((floats,), float(rank))
    times: list[float] = []
    for _ in range(1 + iterations // 4 + iterations):
        values[-1] = rank
        dist.barrier()
        start = time.perf_counter()
        dist.all_reduce(values)
        values.div_(size)
        times.append(1e3 * (time.perf_counter() - start))
        if values[-1] != (size - 1) / 2:
            sys.exit("wrong mean")
    return sorted(times[-iterations:])


torch.set_num_threads(1)
dist.init_process_group("gloo")
for count, turns in zip(map(int, sys.argv[1::2]), map(int, sys.argv[2::2])):
    ms = measure(count, turns)
    if dist.get_rank() == 0:
        print(json.dumps({"floats": count, "median_ms": ms[turns // 2], "p99_ms": ms[int(turns * 0.99)]}))
