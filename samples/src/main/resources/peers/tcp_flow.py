"""A TCP flow for `flotilla bench compare --beside-tcp`. Arguments: send or receive, ADDRESS, PORT.

The receiver prints the time and the bytes so far, ten times a second. Both end with their input.
"""

import os
import socket
import sys
import threading
import time


def end_with_input() -> None:
    sys.stdin.read()
    os._exit(0)


def send(address: tuple[str, int]) -> None:
    chunk = bytes(1 << 16)
    with socket.create_connection(address) as connection:
        while True:
            connection.sendall(chunk)


def receive(address: tuple[str, int]) -> None:
    with socket.create_server(address) as server:
        print("listening", flush=True)
        connection, _ = server.accept()
    total, printed = 0, 0.0
    while count := len(connection.recv(1 << 16)):
        total += count
        if time.time() - printed > 0.1:
            printed = time.time()
            print(round(1e3 * printed), total, flush=True)


threading.Thread(target=end_with_input, daemon=True).start()
{"send": send, "receive": receive}[sys.argv[1]]((sys.argv[2], int(sys.argv[3])))
