"""PyTorch's side of `flotilla bench scaling`.

Arguments: alone|ddp|local HIDDEN BATCH STEPS INTERVAL.
"""

import json
import sys
import time

import torch
import torch.distributed as dist
from torch.distributed.algorithms.ddp_comm_hooks import post_localSGD_hook as local_sgd
from torch.distributed.algorithms.model_averaging.averagers import PeriodicModelAverager
from torch.distributed.optim import PostLocalSGDOptimizer

mode, (hidden, batch, steps, interval) = sys.argv[1], map(int, sys.argv[2:])
torch.set_num_threads(1)
dist.init_process_group("gloo")
model: torch.nn.Module = torch.nn.Sequential(
    torch.nn.Linear(784, hidden), torch.nn.ReLU(), torch.nn.Linear(hidden, 10)
)
if mode != "alone":
    model = torch.nn.parallel.DistributedDataParallel(model)
optimizer: torch.optim.Optimizer = torch.optim.SGD(model.parameters(), lr=0.01, momentum=0.9)
if mode == "local":
    # With no averaging inside a host the hook sends nothing, and the averager does all.
    state = local_sgd.PostLocalSGDState(None, None, 0, post_local_gradient_allreduce=False)
    model.register_comm_hook(state, local_sgd.post_localSGD_hook)
    optimizer = PostLocalSGDOptimizer(optimizer, PeriodicModelAverager(period=interval))

images, labels = torch.rand(batch, 784), torch.randint(10, (batch,))
warm = steps // 4
start = 0.0
for step in range(steps):
    if step == warm:
        start = time.perf_counter()
    optimizer.zero_grad()
    torch.nn.functional.cross_entropy(model(images), labels).backward()
    optimizer.step()
if dist.get_rank() == 0:
    samples = (steps - warm) * batch * dist.get_world_size()
    print(json.dumps({"samples_per_second": samples / (time.perf_counter() - start)}))
