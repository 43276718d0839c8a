"""Prints a line of JSON for each fault, with `error` if the run did not end as it should."""

import argparse
import asyncio
import gc
import json
import logging
import random
import re
import traceback

import uvloop

from .run import Run

_AT_ONCE = 8  # a run mostly waits
_TRIES = 3  # timing decides how often a poll or a report comes, so a call may not come again


class _Failures(logging.Handler):
    """An exception that a worker recovers from is a fault of its own."""

    def emit(self, record):
        print(json.dumps({"fault": "any", "error": self.format(record)}), flush=True)


async def _play(given, fault):
    async with Run(given.redis, given.kafka, fault) as run:
        await run.play()
        await run.check()
    return run.plan


async def _try(given, fault, room):
    outcome = {"fault": str(fault), "how": fault.how, "fired": False, "unsaved": False}
    async with room:
        try:
            for _ in range(_TRIES):
                plan = await _play(given, fault)
                outcome["unsaved"] |= bool(plan.unsaved_stops)
                if plan.has_fired:
                    outcome["fired"] = True
                    break
        except (Exception, asyncio.CancelledError) as error:
            outcome |= {"error": repr(error)[:500], "where": traceback.format_exc()[-2000:]}
    gc.unfreeze()  # each worker freezes all that there is when it starts
    print(json.dumps(outcome), flush=True)


async def main(given):
    await _play(given, None)  # which loads the scripts and the kernels
    faults = [f for f in (await _play(given, None)).possible if re.search(given.only, str(f))]
    if given.sample:
        faults = random.Random(given.seed).sample(sorted(faults), min(given.sample, len(faults)))
    room = asyncio.Semaphore(_AT_ONCE)
    await asyncio.gather(*(_try(given, fault, room) for fault in faults))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--redis", type=int, required=True, help="its port on 127.0.0.1")
parser.add_argument("--kafka", type=int, help="likewise; without it, the log is in Redis")
parser.add_argument("--only", default="", help="a pattern that the faults must match")
parser.add_argument("--sample", type=int)
parser.add_argument("--seed", type=int, default=0)
logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
logging.getLogger("tickwise").addHandler(_Failures(logging.ERROR))
uvloop.run(main(parser.parse_args()))
