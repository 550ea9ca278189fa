"""Prints every curve under a directory as TensorBoard's two readers see it, one a line.

Usage: read_scalars.py DIRECTORY
"""

import sys
import time

from tensorboard import context
from tensorboard.backend.event_processing import data_provider, plugin_event_multiplexer
from tensorboard.data import provider, server_ingester
from tensorboard.util import grpc_util

WAIT_SECONDS = 60


def curves(source: provider.DataProvider) -> list[str]:
    runs = source.read_scalars(
        context.RequestContext(), experiment_id="", plugin_name="scalars", downsample=1000
    )
    return sorted(
        f"{run} {tag} " + " ".join(f"{point.step}={point.value:g}" for point in points)
        for run, tags in runs.items()
        for tag, points in tags.items()
    )


def main(directory: str) -> None:
    files = plugin_event_multiplexer.EventMultiplexer(tensor_size_guidance={"scalars": 0})
    files.AddRunsFromDirectory(directory).Reload()
    in_python = curves(data_provider.MultiplexerDataProvider(files, directory))

    # This is the command's default. It is a process on loopback that loads in the background.
    server = server_ingester.SubprocessServerDataIngester(
        server_ingester.get_server_binary(),
        directory,
        reload_interval=1,
        channel_creds_type=grpc_util.ChannelCredsType.LOCAL,
    )
    server.start()
    deadline = time.monotonic() + WAIT_SECONDS
    while (in_rust := curves(server.data_provider)) != in_python and time.monotonic() < deadline:
        time.sleep(0.1)

    for reader, lines in (("python", in_python), ("rust", in_rust)):
        for line in lines:
            print(reader, line)


if __name__ == "__main__":
    main(sys.argv[1])
