"""Proxies that name each Redis command and Kafka request, and make a chosen one fail."""

import asyncio
import re
import struct
from collections import Counter
from contextlib import closing, suppress
from typing import NamedTuple

import hiredis

_KAFKA_REQUESTS = {
    0: "Produce",
    1: "Fetch",
    2: "ListOffsets",
    3: "Metadata",
    8: "OffsetCommit",
    9: "OffsetFetch",
    10: "FindCoordinator",
    11: "JoinGroup",
    12: "Heartbeat",
    13: "LeaveGroup",
    14: "SyncGroup",
    18: "ApiVersions",
    19: "CreateTopics",
    22: "InitProducerId",
    24: "AddPartitionsToTxn",
    25: "AddOffsetsToTxn",
    26: "EndTxn",
    28: "TxnOffsetCommit",
    32: "DescribeConfigs",
}
_IN_A_WRITE = {b"push to each", b"move fields", b"trim history", b"delete numbered", b"UNLINK"}
_IN_A_WRITE |= {b"checkpoint", b"staged", b"published"}
_SCRIPTED = re.compile(rb"(\S+ \[0 lua\] .*\n)*")  # lines of MONITOR


class Call(NamedTuple):
    phase: str
    side: str  # api or worker
    name: str
    number: int  # among those that are alike in all else


class Fault(NamedTuple):
    """`how` is before, after, crash (of the worker, after it), or a command to deny its script."""

    call: Call
    how: str

    def __str__(self):
        return "{}: the {}'s {} number {}".format(*self.call) + f", {self.how}"


class Plan:
    """What one run's proxies share. With no fault, it lists the faults that there could be."""

    def __init__(self, fault, admin, user):
        self.fault, self.admin, self.user = fault, admin, user
        self.phase, self.has_fired, self.possible = "", False, []
        self._counts, self.unsaved_stops = Counter(), 0

    def meet(self, side, name):
        """Count a call. Return it, and how it is to fail."""
        self._counts[key := (self.phase, side, name)] += 1
        call = Call(*key, self._counts[key])
        self.possible += [Fault(call, how) for how in ("before", "after")]
        self.possible += [Fault(call, "crash")] * (side == "worker")
        return call, self.fault.how if self.fault and self.fault.call == call else None


class _Proxy:
    def __init__(self, plan, side, target_port, on_crash=None):
        self._plan, self._side, self._target_port = plan, side, target_port
        self._on_crash, self._tasks, self._is_cut = on_crash, set(), False

    async def start(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    def cut(self):
        """Nothing more gets through. The port is kept, so that no other run is given it."""
        self._is_cut = True
        for task in self._tasks - {asyncio.current_task()}:
            task.cancel()

    async def close(self):
        self._server.close()
        self.cut()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _serve(self, client, to_client):
        self._tasks.add(asyncio.current_task())
        to_server = None
        try:
            with suppress(OSError, EOFError, asyncio.CancelledError):
                if not self._is_cut:
                    server, to_server = await asyncio.open_connection(
                        "127.0.0.1", self._target_port
                    )
                    await self._relay(client, to_client, server, to_server)
        finally:
            self._tasks.discard(asyncio.current_task())
            for end in filter(None, (to_client, to_server)):
                end.close()

    async def _relay(self, client, to_client, server, to_server):
        async for name, request in self._requests(client):
            call, how = self._plan.meet(self._side, name)
            if how != "before":
                answer = await self._exchange(call, how, request, server, to_server)
            if how in ("before", "after", "crash"):
                self._plan.has_fired = True
                if how == "crash":
                    self._on_crash(self)
                return
            to_client.write(answer)


class KafkaProxy(_Proxy):
    async def _requests(self, client):
        while True:
            request = await _frame(client)
            (key,) = struct.unpack_from(">h", request, 4)
            yield _KAFKA_REQUESTS.get(key, f"request {key}"), request

    async def _exchange(self, call, how, request, server, to_server):
        to_server.write(request)
        answer = await _frame(server)
        if call.name not in ("Metadata", "FindCoordinator"):
            return answer
        theirs, ours = (b"127.0.0.1" + struct.pack(">i", p) for p in (self._target_port, self.port))
        return answer.replace(theirs, ours)


async def _frame(reader):
    size = await reader.readexactly(4)
    return size + await reader.readexactly(int.from_bytes(size))


class RedisProxy(_Proxy):
    before_trim = None  # awaited before the log is cut

    async def _requests(self, client):
        parser = hiredis.Reader()
        while data := await client.read(2**20):
            parser.feed(data)
            while command := parser.gets():
                yield _name_of(command), hiredis.pack_command(tuple(command))

    async def _exchange(self, call, how, request, server, to_server):
        plan, admin = self._plan, self._plan.admin
        if call.name.startswith("XTRIM"):
            await self.before_trim()
        if how not in (None, "after", "crash"):
            await admin.execute_command("ACL SETUSER", plan.user, f"-{how}")
            try:
                answer = await _ask(request, server, to_server)
            finally:
                await admin.execute_command("ACL SETUSER", plan.user, f"+{how}")
            plan.has_fired = f"'{how}'".encode() in answer or b"can't run this command" in answer
            return answer
        if plan.fault or not call.name.startswith("EVAL"):
            return await _ask(request, server, to_server)
        watched, watching = await asyncio.open_connection(
            "127.0.0.1", self._target_port, limit=2**26
        )
        with closing(watching):
            watching.write(b"MONITOR\r\n")
            await watched.readline()
            answer = await _ask(request, server, to_server)
            await admin.echo("the end")
            seen = await watched.readuntil(b'"the end"')
        ours = b":%d] " % to_server.get_extra_info("sockname")[1]
        ran = _SCRIPTED.match(seen.partition(ours)[2].partition(b"\n")[2])[0]
        names = {name.decode().lower() for name in re.findall(rb' lua\] "(\w+)"', ran)}
        plan.possible += [Fault(call, name) for name in sorted(names)]
        return answer


def _name_of(command):
    """With its first key, and for a partition's write, with what tells one kind from another."""
    key = next((part for part in command[1:6] if part.startswith(b"tickwise:")), b":")
    kinds = sorted(_IN_A_WRITE.intersection(command)) if command[0].startswith(b"EVAL") else []
    return b" ".join([command[0], key.split(b":", 2)[-1], *kinds]).decode().strip()


async def _ask(request, server, to_server):
    to_server.write(request)
    parser, answer = hiredis.Reader(), b""
    while parser.gets() is False:
        if not (data := await server.read(2**20)):
            raise EOFError
        parser.feed(data)
        answer += data
    return answer
