"""Either end of a fleet's gRPC stream, as raw frames, so that a test can stand in for one side or between the two."""

from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue

import grpc

from protos.generated.federation_pb2 import CoordinatorFrame, Hello
from tests.helpers.federation import in_thread
from tests.release.runners import wait_for

# Spelled out, since a released peer knows them by these names.
SERVICE, METHOD, HELLO_KEY = "fleetshift.v1.Federation", "Join", "fleetshift-hello-bin"


class Line:
    def __init__(self, jobs, hello):
        self.hello, self._jobs, self._inbox, self._outbox = hello, jobs, deque(), SimpleQueue()
        self.outgoing = iter(self._outbox.get, None)

    def listen(self, frames):
        def gather():
            for frame in frames:
                self._inbox.append(frame)

        self._gathering = in_thread(gather)

    def send(self, frames):
        for frame in frames:
            self._outbox.put(frame)

    @property
    def waiting(self):
        return bool(self._inbox)

    def receive(self):
        """The next frame in a list, which is empty once the stream has ended."""
        wait_for(lambda: self._inbox or self._gathering.done(), self._jobs)
        return [self._inbox.popleft()] if self._inbox else []

    def receive_errand(self):
        """The coordinator's next frame, with the piece that follows a call."""
        frames = self.receive()
        is_call = frames and CoordinatorFrame.FromString(frames[0]).HasField("call")
        return frames + self.receive() if is_call else frames

    def close(self):
        self._outbox.put(None)


@contextmanager
def answering(pki, jobs):
    """Stand in for the coordinator. Gives the address, and a dict that gains a line as each fleet dials."""
    lines = {}

    def join(frames, context):
        line = Line(jobs, dict(context.invocation_metadata())[HELLO_KEY])
        line.listen(frames)
        context.add_callback(line.close)
        lines[Hello.FromString(line.hello).fleet] = line
        return line.outgoing

    key, certificate, authority = ((pki / name).read_bytes() for name in ("server.key", "server.crt", "ca.crt"))
    with ThreadPoolExecutor(8) as threads:
        handlers = grpc.method_handlers_generic_handler(SERVICE, {METHOD: grpc.stream_stream_rpc_method_handler(join)})
        server = grpc.server(threads, [handlers])
        port = server.add_secure_port("127.0.0.1:0", grpc.ssl_server_credentials([(key, certificate)], authority, True))
        server.start()
        try:
            yield f"127.0.0.1:{port}", lines
        finally:
            for line in lines.values():
                line.close()
            server.stop(5).wait()


@contextmanager
def dialling(address, pki, hello, jobs):
    """Stand in for an agent."""
    tls = grpc.ssl_channel_credentials(*((pki / name).read_bytes() for name in ("ca.crt", "fleet.key", "fleet.crt")))
    line = Line(jobs, hello)
    with grpc.secure_channel(address, tls, [("grpc.enable_http_proxy", 0)]) as channel:
        line.listen(channel.stream_stream(f"/{SERVICE}/{METHOD}")(line.outgoing, metadata=[(HELLO_KEY, hello)]))
        try:
            yield line
        finally:
            line.close()
