"""The configuration that a partition with no state begins with."""

from contextlib import aclosing, suppress

from ..core.config import make_config
from ..core.schedule import open_schedule
from ..engine import Engine
from ..engine.gathering import Gathering, Parts
from ..errors import TickwiseError
from ..formats import records
from .partition import Partition


async def first_engine(partition: Partition) -> Engine:
    """With the first configuration in the log, or else the present one, which is logged next.

    So if Redis loses everything, the ticks before that record are learned again just as they were.
    """
    if partition.context.log.kind != "redis":  # that log would be lost too
        parts = Parts(Gathering())
        async with aclosing(partition.cursor.look_ahead()) as batches:
            async for messages in batches:
                for _, appended, data in (each for each in messages if records.is_own(each[2])):
                    with suppress(TickwiseError, ValueError):
                        record: object = records.decode(data)
                        if isinstance(record, records.Part):
                            record = parts.add(record, appended)
                        if isinstance(record, records.Settings):
                            schedules = list(map(open_schedule, record.schedules))
                            return Engine(make_config(record.config), schedules)
    config, _, schedules = partition.context.configs.current
    return Engine(config, schedules)
