"""A checkpoint is written in slices, and a worker can die after any of them."""

import asyncio
from itertools import count

from support.engines import Bench
from support.series import as_ticks, predictable
from tickwise.core.environment import Environment
from tickwise.formats.pages import Pages
from tickwise.formats.records import Reset
from tickwise.store.connection import Store
from tickwise.store.reader import Reader
from tickwise.store.writer import Write, Writer
from tickwise.worker.checkpoints import Checkpoints

SYMBOLS = [f"S{number}" for number in range(20)]


def ticks(start, end):
    return [
        t for seed, s in enumerate(SYMBOLS) for t in as_ticks(s, predictable(200, seed))[start:end]
    ]


def test_the_next_owner_finds_the_old_checkpoint_or_the_new_one_whole(redis_server):
    later, bench = [*ticks(100, 200), Reset("S3")], Bench().send(*ticks(0, 100))
    expected = {1: bench.save(), 2: bench.send(*later).save()}

    async def die_after(slices):
        """The position that the next owner finds, and whether the checkpoint was still going on."""
        store, bench = (
            Store(Environment(redis_url=redis_server.url), 10),
            Bench().send(*ticks(0, 100)),
        )
        await store.call("flushall")
        await Reader(store).directory.register(0, SYMBOLS)
        first, second = Writer(store, 0), Writer(store, 0)
        await first.claim()
        write, checkpoints = Write(first.keys), Checkpoints(first)
        write.set_head(format=2, log="redis", published=2)
        await checkpoints.save_with(write, bench.engine.begin_checkpoint(), 1)
        checkpoints.begin(bench.send(*later).engine.begin_checkpoint(), 2)
        for _ in range(slices):
            await checkpoints.advance()
        exported = [(await Reader(store).checkpointed(symbol))[0] for symbol in SYMBOLS]

        resumed = Checkpoints(second)
        fields = await resumed.load(await second.claim())
        assert fields == expected[resumed.position]
        assert exported == [fields.get(f"stream:{symbol}", b"") for symbol in SYMBOLS]
        assert not await store.call("exists", first.keys.staged)
        await store.close()
        return resumed.position, checkpoints.is_under_way

    outcomes = []
    for slices in count():
        outcomes.append(asyncio.run(die_after(slices)))
        if not outcomes[-1][1]:
            break
    assert outcomes == [*sorted(outcomes[:-1]), (2, False)]
    assert outcomes.count((1, True)) > 2 < outcomes.count((2, True))


def test_a_tick_leaves_many_pages_of_its_stream_and_its_driver_as_they_are():
    bench, pages = Bench(streams={"A": {"drivers": ["D"]}}), Pages()
    both = [
        t
        for pair in zip(*(as_ticks(s, predictable(3001)) for s in "DA"), strict=True)
        for t in pair
    ]
    whole = {n: len(pages.changes(n, data)) for n, data in bench.send(*both[:-2]).save().items()}
    again = {n: len(pages.changes(n, data)) for n, data in bench.send(*both[-2:]).save().items()}
    assert again["driver:D"] <= 3 < whole["driver:D"] / 10
    assert again["stream:A"] <= whole["stream:A"] - 4  # its layout, and the reservoir's weights
