"""Gloo's side of `flotilla bench compare`.

Arguments: PAUSE_SECONDS, and then FLOATS ITERATIONS, any number of times.
"""

import json
import sys
import time
from datetime import timedelta

import torch
import torch.distributed as dist


def average_ms(values: torch.Tensor) -> float:
    rank, size = dist.get_rank(), dist.get_world_size()
    values[-1] = rank
    dist.barrier()
    start = time.perf_counter()
    dist.all_reduce(values)
    values.div_(size)
    ms = 1e3 * (time.perf_counter() - start)
    if values[-1] != (size - 1) / 2:
        sys.exit("wrong mean")
    return ms


def measure(floats: int, iterations: int, pause_seconds: int) -> dict[str, float]:
    values = torch.full((floats,), float(dist.get_rank()))
    warm_up = [average_ms(values) for _ in range(1 + iterations // 4)]
    start = time.time()
    times: list[float] = []
    for _ in range(iterations):
        if pause_seconds:
            time.sleep(pause_seconds)
        times.append(average_ms(values))
    times.sort()
    return {
        "floats": floats,
        "median_ms": (times[(iterations - 1) // 2] + times[iterations // 2]) / 2,
        "p99_ms": times[int(iterations * 0.99)],
        "first_ms": warm_up[0],
        "from_epoch_ms": round(1e3 * start),
        "to_epoch_ms": round(1e3 * time.time()),
    }


torch.set_num_threads(1)
dist.init_process_group("gloo", timeout=timedelta(minutes=2))
for count, turns in zip(map(int, sys.argv[2::2]), map(int, sys.argv[3::2])):
    result = measure(count, turns, int(sys.argv[1]))
    if dist.get_rank() == 0:
        print(json.dumps(result))
# On a long link, a worker that simply ends can abort while its threads still wait for the other.
dist.barrier()
dist.destroy_process_group()
