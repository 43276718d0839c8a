"""Jumps, and the other reasons for which a forecast is not offered as skill, in words."""

import math

from tickwise_models.detail.structs import (
    AFTER_DRIVER_JUMP,
    AFTER_JUMP,
    AFTER_SLIDE,
    HELD,
    IN_FILLER,
    UNSETTLED,
)

from ..formats.published import Snapshot
from .words import percent, plain

_NAMED_FOR = 5  # steps

_CAUTIONS = {
    AFTER_JUMP: "It may hold or be undone, so the interval spans both levels",
    AFTER_SLIDE: "The last few steps together moved as far as a jump would",
    IN_FILLER: "The price is being repeated as if the market were closed, so nothing is learned",
}


def describe_jump(snapshot: Snapshot) -> str:
    """A sentence on the latest jump, if it is recent."""
    size, usual, age, outcome = snapshot.detail.jump
    if not size or age > _NAMED_FOR:
        return ""
    is_log = snapshot.transform == "log"
    amount = percent(abs(math.expm1(size))) if is_log else plain(abs(size), 3)
    jump = (
        f"a {'rise' if size > 0 else 'fall'} of {amount}, "
        f"{plain(abs(size) / usual, 2)} times the usual move"
    )
    if age == 0:
        return f"The last step was a jump: {jump}."
    when = f"{age} step{'s' * (age > 1)} ago"
    if outcome == UNSETTLED:
        return f"A jump began {when}, and so far it is {jump}."
    since = "The new level has held" if outcome == HELD else "It has been undone"
    return f"There was a jump {when}: {jump}. {since}."


def describe_caution(snapshot: Snapshot) -> str:
    if not (caution := snapshot.detail.caution):
        return ""
    why = _CAUTIONS.get(caution)
    if why is None:
        place, why = caution - AFTER_DRIVER_JUMP, "A driver that has since left had just jumped"
        if place < len(snapshot.drivers):
            why = f"The driver {snapshot.drivers[place].symbol} has just jumped"
    return f"{why}, and no skill is claimed for this forecast."
