"""Ending an event loop with none of its sockets open."""

import asyncio


def open_transports():
    """Of the running loop, which has no public list of them."""
    transports = list(asyncio.get_running_loop()._transports.values())
    return [each for each in transports if each.get_extra_info("socket").fileno() != -1]


async def sockets_closed(seconds=10):
    """Wait for those that are closing, and fail if one is not.

    To close a TLS connection takes an answer from the other side. After a refused login,
    redis-py and aiokafka do not wait for that, and a loop that ended first would leak the socket.
    """
    deadline = asyncio.get_running_loop().time() + seconds
    while left := open_transports():
        assert asyncio.get_running_loop().time() < deadline, f"{left} was not closed"
        await asyncio.sleep(0.001)
