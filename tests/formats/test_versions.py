"""What lets a format grow: defaults, sizes that say their version, and versions that halt."""

import json
import struct
from typing import get_args
from zlib import crc32

import msgspec
import numpy as np
import pytest

from support.series import predictable
from tickwise.core.config import Config, StreamSettings, make_config
from tickwise.core.tick_fields import SENT_FIELDS
from tickwise.errors import StateError
from tickwise.formats import history, records
from tickwise.formats.pages import Pages
from tickwise.formats.revisions import Revision
from tickwise.views.history import describe_history
from tickwise_models.forecaster import Forecaster
from tickwise_models.inputs.registry import MARKET_INPUTS
from tickwise_models.numeric.state import VERSION, migrated
from tickwise_models.options import Options
from tickwise_models.options.horizons import Horizon


def trained():
    forecaster = Forecaster(Options())
    forecaster.run(np.arange(300), predictable(300))
    return forecaster


def test_an_array_or_a_field_that_was_not_saved_starts_at_its_default():
    old = trained()
    saved, restored = old.arrays(), Forecaster(Options())
    del saved["features.seasons.variance"]
    saved["ensemble.interval"] = saved["ensemble.interval"][["width", "steps"]]
    restored.restore(saved)
    interval = restored.arrays()["ensemble.interval"]
    assert (restored.arrays()["features.seasons.variance"] == 1).all()
    assert (interval["rate"], interval["width"]) == (0.015, saved["ensemble.interval"]["width"])
    assert restored.row() == old.row()


@pytest.mark.parametrize(
    "more", [{"later": np.zeros(1)}, {"ensemble.drift": np.zeros((), [("later", "<f8")])}]
)
def test_what_was_saved_and_has_no_place_is_an_error(more):
    with pytest.raises(ValueError, match="later"):
        Forecaster(Options()).restore(trained().arrays() | more)


def test_arrays_of_a_newer_version_are_refused():
    with pytest.raises(ValueError, match="newer release"):
        migrated({}, VERSION + 1)


def test_history_blocks_of_every_version_are_read_together():
    """The newest is spelled out, so that no codec can change unnoticed."""
    first, second = (struct.pack("<qddddI", time, 1.5, 2.5, 0.5, 3.5, 7) for time in (1, 2))
    columns = [(name, "f8", False) for name in ("last", "forecast", "lower", "upper")]
    columns += [("p_up", "p3", False), ("volatility", "d4", False), ("quantiles", "s3", True)]
    layouts = {9: msgspec.msgpack.encode([[("time", "i8", False), *columns], [], [0.1], False])}
    third = bytes([1, 9, 0]) + first[:40] + bytes.fromhex("ff7fff 0000e03f 00c000 0000")
    parts = history.read_blocks([first, bytes([44]) + second, third], layouts)
    rows = describe_history([(1, parts[0].table()), (3, parts[1].table())])
    said = [(row["lower"], row["regime"], row["p_up"], row["quantiles"]) for row in rows]
    assert said == [(0.5, 7, None, None)] * 2 + [(0.5, None, 0.5, {"0.1": 1.5})]
    for blocks, known in (([third[:-4]], layouts), ([third], {})):
        with pytest.raises(StateError, match="damaged"):
            history.read_blocks(blocks, known)


def test_only_the_pages_that_changed_are_written():
    pages, data = Pages(), bytearray(np.random.default_rng(0).bytes(20_000))
    stored = pages.changes("A", bytes(data))
    data[9000] ^= 1
    changed = pages.changes("A", bytes(data))
    assert len(changed) == 1 < len(stored)
    after_a_restart = Pages()
    assert after_a_restart.read(stored | changed) == {"A": data}
    shortened = stored | changed | after_a_restart.changes("A", bytes(data[:3000]))
    assert Pages().read({name: page for name, page in shortened.items() if page}) == {
        "A": data[:3000]
    }
    assert set(after_a_restart.changes("A", b"").values()) == {b""}


def test_pages_beyond_a_lost_one_are_deleted_with_their_field():
    stored = Pages().changes("A", bytes(20_000))
    del stored["A\n3"]
    pages = Pages()
    assert len(pages.read(stored)["A"]) < 20_000
    assert pages.changes("A", b"").keys() >= stored.keys()


def test_a_record_bears_the_lowest_version_that_honours_it():
    def bears(*given):
        return [json.loads(records.encode_control(each))["tickwise"] for each in given]

    def settings(**table):
        configs = map(make_config, ({"defaults": table}, {"streams": {"A": table}}))
        return [records.Settings(config.model_dump(mode="json")) for config in configs]

    assert bears(records.Reset("A"), records.Import(b""), records.Part("0", 0, 2, "")) == [1, 3, 3]
    revised = records.Settings({}, revision=Revision(1, 1))
    assert bears(revised, records.Expire(), records.Reset("A", heard_by=0)) == [3, 3, 3]
    assert bears(*settings(), *settings(zone="Asia/Tokyo", session="09:00-15:00")) == [2] * 4
    for table in (
        {"calendar": "XNYS"},
        {"align": "open"},
        {"session": "calendar"},
        {"session": ["09:00-11:00", "12:00-15:00"]},
    ):
        assert bears(*settings(**table)) == [3, 3]


def names_in(table, path=""):
    for name, value in table.items():
        yield from names_in(value, f"{path}{name}.") if isinstance(value, dict) else [path + name]


def test_what_a_record_can_hold_does_not_grow_without_a_new_version():
    """A worker would refuse or ignore what it does not know, and go on to other numbers.

    So when this fails, raise `records.VERSION`, give the new version to the records that use what
    is new, and add its line here.
    """
    everything = Options(
        models=("fuzzy", "esn", "tree", "tsk", "ridge"),
        multiscale=True,
        horizons=(Horizon.of_steps(2),),
    )
    arrays = Forecaster(everything, ["log"], [*MARKET_INPUTS, "own"]).arrays()
    fields = [
        f.encode_name for kind in get_args(records.Control) for f in msgspec.structs.fields(kind)
    ]
    known = [
        *fields,
        *SENT_FIELDS,
        *names_in(Config().model_dump(mode="json")),
        *StreamSettings.model_fields,  # some are written only where they are set
        *(f"{name}{array.dtype.names}" for name, array in arrays.items()),
    ]
    assert crc32(" ".join(known).encode()) == {2: 2297778281, 3: 3750479164}[records.VERSION]
