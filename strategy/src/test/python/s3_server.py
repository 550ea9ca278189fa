"""Serves moto's S3 on loopback until standard input ends, with one bucket named "bucket".

Usage: s3_server.py PATTERN..., where each pattern stalls the first upload whose URL it is found in.
Uploads that stall, and those that have been stored, are printed.
"""

import logging
import re
import sys
import threading
from collections.abc import Iterable
from wsgiref.types import StartResponse, WSGIEnvironment

from moto.server import create_backend_app
from werkzeug.serving import make_server

STALL_SECONDS = 300


def main(patterns: list[str]) -> None:
    s3 = create_backend_app("s3")
    lock = threading.Lock()

    def stalling(request: WSGIEnvironment, respond: StartResponse) -> Iterable[bytes]:
        url = f"{request['REQUEST_METHOD']} {request['PATH_INFO']}?{request['QUERY_STRING']}"
        with lock:
            found = [pattern for pattern in patterns if re.search(f"^PUT .*{pattern}", url)]
            for pattern in found:
                patterns.remove(pattern)
                print(f"stalled {pattern}", flush=True)
        if found:
            threading.Event().wait(STALL_SECONDS)
        response = s3(request, respond)
        if request["REQUEST_METHOD"] == "PUT":
            with lock:
                print(f"stored {request['PATH_INFO']}", flush=True)
        return response

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    assert s3.test_client().put("/bucket").status_code == 200
    server = make_server("127.0.0.1", 0, stalling, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(f"port {server.port} is open", flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    main(sys.argv[1:])
