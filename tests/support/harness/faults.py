"""Each fault calls `recover` at the moment from which Tickwise should heal, then tidies up."""

import itertools
import shutil
import signal
import time
from contextlib import contextmanager

from tickwise.ticklog.sender import default_partition

from ..kafka import why_absent
from ..processes import eventually
from .deployment import TOPICS
from .traffic import CONFIG


def _pause(run, most=1.0):
    time.sleep(run.random.uniform(0, most))


def _wait_for_a_write(run):
    """Return at some point in a post's way from the API to the workers."""
    run.traffic.posting.clear()
    assert run.traffic.posting.wait(60)
    _pause(run, 0.03)


def _take_worker(run):
    owners = eventually(run.owners)
    run.workers.remove(taken := owners[run.random.integers(len(owners))])
    _wait_for_a_write(run)
    return taken


def kill_worker(run):
    _take_worker(run).kill()
    run.add_worker()
    run.recover()


def replace_worker(run):
    leaving = _take_worker(run)
    leaving.signal(signal.SIGTERM)
    run.add_worker()
    assert leaving.child.wait(20) == 0
    run.recover()


def freeze_worker(run):
    frozen = _take_worker(run)
    frozen.signal(signal.SIGSTOP)
    is_stand_in = run.has_kafka and run.cluster is None
    if is_stand_in:  # it drops a silent member only when another joins
        run.add_worker()
    run.recover()
    fenced = frozen.output().count("fenced")
    frozen.signal(signal.SIGCONT)
    eventually(lambda: frozen.output().count("fenced") > fenced, 60, every=0.1)
    run.workers.append(frozen)
    if is_stand_in:
        run.wait_until_shared()
        assert _take_worker(run).stop() == 0


def restart_redis(run):
    _wait_for_a_write(run)
    run.redis.kill()
    run.older_redis = run.folder / "older-redis"
    shutil.rmtree(run.older_redis, ignore_errors=True)
    shutil.copytree(run.redis.folder / "appendonlydir", run.older_redis)
    _pause(run)
    run.redis.start()
    run.recover()


def restore_older_redis(run):
    if run.older_redis is None:
        restart_redis(run)
        run.recoveries.pop()
    time.sleep(1)
    with run.traffic.redis_going_back():
        run.redis.kill()
    shutil.rmtree(run.redis.folder / "appendonlydir")
    shutil.copytree(run.older_redis, run.redis.folder / "appendonlydir")
    run.redis.start()
    run.recover()


def lose_redis_answers(run):
    lost = run.proxy.lost
    run.proxy.lose_answers(5)
    eventually(lambda: run.proxy.lost >= lost + 5)
    run.recover()


def fill_redis(run):
    run.redis.call("CONFIG", "SET", "maxmemory", 1)
    eventually(lambda: "errorstat_OOM" in str(run.redis.call("INFO", "errorstats")))
    _pause(run)
    run.redis.call("CONFIG", "SET", "maxmemory", 0)
    run.redis.call("CONFIG", "RESETSTAT")
    run.recover()


def drop_redis_connections(run):
    for _ in range(5):
        _wait_for_a_write(run)
        run.redis.call("CLIENT", "KILL", "TYPE", "normal")
    run.recover()


def deny_a_redis_command(run):
    """So that scripts stop halfway."""
    command = run.random.choice(["rpush", "ltrim" if run.has_kafka else "xadd"])
    run.redis.call("ACL", "LOG", "RESET")
    run.redis.call("ACL", "SETUSER", "default", f"-{command}")
    eventually(lambda: run.redis.call("ACL", "LOG"), 60)
    _pause(run)
    _maybe_kill_a_worker(run)
    run.redis.call("ACL", "SETUSER", "default", f"+{command}")
    run.recover()


@contextmanager
def _with_ticks_replicated(run):
    """A log in Redis loses what its replica lacks, so posts wait. The workers' writes do not."""
    if run.has_kafka:
        yield
        return
    with run.traffic.sending, run.redis.client() as client:
        client.set("replicated", 1)
        assert client.wait(1, 4000) == 1
        yield


def _fail_over(run, disable):
    """New connections go to the replica. Those to the old primary stay open."""
    old, new = run.redis, run.new_redis()
    new.call("REPLICAOF", "127.0.0.1", old.port)
    new.wait_until_synced()
    eventually(lambda: not new.call("INFO", "persistence")["aof_rewrite_in_progress"], 60)
    _wait_for_a_write(run)
    with run.traffic.redis_going_back():
        with _with_ticks_replicated(run):
            new.call("REPLICAOF", "NO", "ONE")
            disable(old, new)
            run.redis, run.proxy.target_port = new, new.port
        run.recover()
        old.kill()
    shutil.rmtree(old.folder / "appendonlydir", ignore_errors=True)


def freeze_redis_primary(run):
    _fail_over(run, lambda old, new: old.signal(signal.SIGSTOP))


def demote_redis_primary(run):
    _fail_over(run, lambda old, new: old.call("REPLICAOF", "127.0.0.1", new.port))


def _some_leader(run):
    return run.broker.partitions("ticks")[run.random.integers(run.partition_count)][0]


def _kill_broker(run, number):
    _wait_for_a_write(run)
    run.cluster.nodes[number].kill()
    run.recover()
    run.cluster.start(number)


def kill_leader(run):
    _kill_broker(run, _some_leader(run))


def kill_coordinator(run):
    _kill_broker(run, run.cluster.coordinator("tickwise-ticks"))


def freeze_broker(run):
    frozen = run.cluster.nodes[_some_leader(run)]
    _wait_for_a_write(run)
    frozen.signal(signal.SIGSTOP)
    run.recover()
    frozen.signal(signal.SIGCONT)


def restart_brokers_in_turn(run):
    """Its time to recover is the longest of the three."""
    for number, node in run.cluster.nodes.items():
        node.signal(signal.SIGTERM)
        run.recover()
        node.child.wait(90)
        run.recover()
        run.cluster.start(number)
        run.cluster.wait_until_in_sync(*TOPICS)
    run.recoveries[-6:] = [max(run.recoveries[-6:])]


def add_partition(run):
    """A new stream then goes to it."""
    count = run.partition_count = run.partition_count + 1
    run.broker.add_partitions("ticks", count)
    run.recover()
    names = (f"N{count}-{number}" for number in itertools.count())
    run.traffic.add_stream(next(n for n in names if default_partition(n, count) == count - 1))
    run.older_redis = None  # it would not know where that stream is


def _maybe_kill_a_worker(run):
    if run.random.random() < 0.5:
        _take_worker(run).kill()
        run.add_worker()


def apply_a_configuration(run):
    """It changes a hundred streams, as a worker that comes with the old file must not undo."""
    horizon, units, driver = run.random.integers(2, 9, 3).tolist()
    run.applied = f"""{CONFIG}
"S1*" = {{fee = {units}e-5, horizons = [{horizon}], lateness = "{100 * (units % 2)}ms"}}
"S15*".drivers = ["FX", "S00{driver}"]
"""
    _wait_for_a_write(run)
    eventually(lambda: run.api.http.put("/v1/config", content=run.applied).status_code == 202, 60)
    _maybe_kill_a_worker(run)
    run.recover()


def expire_streams(run):
    """Some go during the next fault, and some come back for another generation."""
    symbols = [f"BRIEF{run.partition_count}-{number}" for number in range(20)]
    run.traffic.post_briefly(symbols)
    time.sleep(1.5)
    _pause(run)
    run.traffic.post_briefly(symbols[:10])
    _maybe_kill_a_worker(run)
    run.recover()


def restart_stand_in(run):
    """It drops what it acknowledges while it is stopping, so no one may write just then."""
    with run.traffic.sending:
        run.traffic.flush()
        for each in run.workers:
            each.signal(signal.SIGSTOP)
        time.sleep(0.5)
        run.broker.stop()
        for each in run.workers:
            each.signal(signal.SIGCONT)
    _pause(run, 5)
    run.broker.start()
    run.recover()


_OF_KAFKA = [kill_leader, kill_coordinator, freeze_broker, restart_brokers_in_turn, add_partition]
_CHANGES = [apply_a_configuration, expire_streams]
_OF_EITHER_LOG = [
    *_CHANGES,
    kill_worker,
    replace_worker,
    freeze_worker,
    restart_redis,
    lose_redis_answers,
    drop_redis_connections,
    deny_a_redis_command,
    fill_redis,
    freeze_redis_primary,
    demote_redis_primary,
]
FAULTS = {
    "redis": _OF_EITHER_LOG,  # an older copy of Redis would lack ticks that were acknowledged
    "kafka": [
        *_OF_EITHER_LOG,
        restore_older_redis,
        *([restart_stand_in] if why_absent() else _OF_KAFKA),
    ],
}
# Between them, each kind once, and the changes on both. Kafka's run keeps those that move a
# partition to another worker.
QUICK = {
    "redis": [fault for fault in _OF_EITHER_LOG if fault not in (replace_worker, freeze_worker)],
    "kafka": [
        *(*_CHANGES, kill_worker, replace_worker, freeze_worker),
        *FAULTS["kafka"][len(_OF_EITHER_LOG) :],
    ],
}
