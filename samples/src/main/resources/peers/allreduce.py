"""Gloo's and TensorFlow's side of `flotilla bench compare`.

Arguments: gloo or tensorflow; WARM_UP_SECONDS or cold; PAUSE_SECONDS; and then FLOATS ITERATIONS,
any number of times. Rank 0 prints a line of JSON for each size. In a cold run every rank does.
"""

import json
import os
import statistics
import sys
import time
from datetime import timedelta
from typing import Any, Protocol

RANK, SIZE = int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])
PATTERN = 1021


class Library(Protocol):
    """What is timed. Making one imports the library, and touches no network."""

    def join(self) -> None: ...

    def allocate(self, floats: int) -> None: ...

    def mark(self, value: float) -> None:
        """Sets the last value."""

    def average(self) -> float:
        """Averages all values, and returns the last."""

    def barrier(self, value: float = 0.0) -> float:
        """Waits for all workers, and returns the mean of their values."""

    def leave(self) -> None: ...


class Gloo:
    def __init__(self) -> None:
        import torch
        import torch.distributed

        torch.set_num_threads(1)
        self.torch = torch

    def join(self) -> None:
        self.torch.distributed.init_process_group("gloo", timeout=timedelta(minutes=2))

    def allocate(self, floats: int) -> None:
        self.values = self.torch.full((floats,), float(RANK))
        self.view = self.values.numpy()

    def mark(self, value: float) -> None:
        self.view[-1] = value

    def average(self) -> float:
        self.torch.distributed.all_reduce(self.values)
        self.values.div_(SIZE)
        return float(self.view[-1])

    def barrier(self, value: float = 0.0) -> float:
        total = self.torch.tensor([value])
        self.torch.distributed.all_reduce(total)
        return float(total) / SIZE

    def leave(self) -> None:
        self.torch.distributed.destroy_process_group()


class TensorFlow:
    """MultiWorkerMirroredStrategy, in a tf.function that hands only one value back to Python."""

    def __init__(self) -> None:
        import tensorflow

        self.tf = tensorflow

    def join(self) -> None:
        self.strategy = self.tf.distribute.MultiWorkerMirroredStrategy()
        self.one_value = self.tf.Variable([0.0])
        self.small = self.averager(self.one_value)

    def allocate(self, floats: int) -> None:
        # The strategy refuses to start once a tensor exists, so the first mark makes this one.
        self.floats = floats
        self.values: Any = None

    def mark(self, value: float) -> None:
        if self.values is None:
            self.values = self.tf.Variable(self.tf.fill([self.floats], float(RANK)))
            self.large = self.averager(self.values)
        self.values[-1].assign(value)

    def average(self) -> float:
        return float(self.large())

    def barrier(self, value: float = 0.0) -> float:
        self.one_value.assign([value])
        return float(self.small())

    def leave(self) -> None:
        """The strategy ends with its process."""

    def averager(self, values: Any) -> Any:
        def last_of_mean() -> Any:
            replica = self.tf.distribute.get_replica_context()
            return replica.all_reduce("MEAN", self.tf.identity(values))[-1]

        return self.tf.function(lambda: self.strategy.run(last_of_mean), autograph=False)


def round_ms(library: Library, turn: int, after_barrier: bool) -> float:
    library.mark(RANK + turn % PATTERN)
    if after_barrier:
        library.barrier()
    start = time.perf_counter()
    mean = library.average()
    ms = 1e3 * (time.perf_counter() - start)
    if not abs(mean - (SIZE - 1) / 2 - turn % PATTERN) < 1e-3:
        sys.exit(f"round {turn} has the wrong mean, {mean}")
    return ms


def summary(floats: int, times: list[float]) -> dict[str, float]:
    return {
        "floats": floats,
        "median_ms": statistics.median(times),
        "p99_ms": sorted(times)[int(len(times) * 0.99)],
    }


def warm(
    library: Library, floats: int, iterations: int, warm_up_seconds: int, pause_seconds: int
) -> dict[str, float]:
    library.allocate(floats)
    start = time.time()
    warm_up = [round_ms(library, 0, True)]
    while library.barrier(time.time() - start) < warm_up_seconds:
        warm_up.append(round_ms(library, len(warm_up), False))
    start = time.time()
    times: list[float] = []
    for turn in range(iterations):
        if pause_seconds:
            time.sleep(pause_seconds)
        times.append(round_ms(library, len(warm_up) + turn, True))
    return summary(floats, times) | {
        "first_ms": warm_up[0],
        "from_epoch_ms": round(1e3 * start),
        "to_epoch_ms": round(1e3 * time.time()),
    }


def cold(library: Library, floats: int, iterations: int) -> dict[str, float]:
    library.allocate(floats)
    start = time.perf_counter()
    library.join()
    joined = time.perf_counter()
    times = [round_ms(library, turn, False) for turn in range(iterations)]
    return summary(floats, times) | {
        "join_ms": 1e3 * (joined - start),
        "first_ms": times[0],
        "mean_ms": 1e3 * (time.perf_counter() - joined) / iterations,
    }


def main() -> None:
    name, start, pause, *work = sys.argv[1:]
    library: Library = Gloo() if name == "gloo" else TensorFlow()
    if start == "cold":
        print(json.dumps(cold(library, int(work[0]), int(work[1]))), flush=True)
    else:
        library.join()
        for floats, iterations in zip(work[::2], work[1::2]):
            result = warm(library, int(floats), int(iterations), int(start), int(pause))
            if RANK == 0:
                print(json.dumps(result), flush=True)
    # On a long link, a worker that simply ends can abort while its threads wait for the other.
    library.barrier()
    library.leave()


main()
