"""A proxy before Apache Kafka that answers writes with error codes that it seldom gives."""

import io
import socket

from aiokafka.protocol.api import RequestHeader_v1
from aiokafka.protocol.produce import ProduceRequest_v7, ProduceResponse_v7

from .secured import Proxy


class RefusingProxy(Proxy):
    def __init__(self, broker):
        super().__init__(broker.proxy_port, broker.ports["PROXIED"])
        self.refusals = []  # for the next writes: a code, and whether the broker writes it anyway

    async def pass_on(self, client, server, replies):
        while size := await client.readexactly(4):
            frame = await client.readexactly(int.from_bytes(size))
            body = io.BytesIO(frame)
            key, version, correlation, _ = RequestHeader_v1.SCHEMA.decode(body)
            if key != ProduceRequest_v7.API_KEY or not self.refusals:
                server.write(size + frame)
                continue
            assert version == ProduceRequest_v7.API_VERSION
            code, is_written = self.refusals.pop(0)
            if is_written:
                with socket.create_connection(("127.0.0.1", self._target)) as connection:
                    connection.sendall(size + frame)
                    assert connection.recv(4)
            topics = [
                (topic, [(number, code, -1, -1, -1) for number, _ in partitions])
                for topic, partitions in ProduceRequest_v7.decode(body).topics
            ]
            answer = correlation.to_bytes(4) + ProduceResponse_v7(topics, 0).encode()
            replies.write(len(answer).to_bytes(4) + answer)
