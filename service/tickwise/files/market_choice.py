"""Decides which columns hold a bar's range, the quotes and the trades' sides."""

import numpy as np

from ..errors import FileError
from .choice import Choice
from .dates import folded, readings
from .hints import Hints
from .orders import find_order_log
from .sample import Sample, with_role
from .sides import SIDE_ROLES, is_half_understood


def choose_market(choice: Choice, value: Sample, columns: list[Sample]) -> None:
    """A bar's range and volume; and the quotes, their sizes and the trades' sides."""
    numeric, is_mid = [column for column in columns if column.has_numbers], len(choice.values) > 1

    def take(*roles: str) -> None:
        found = [with_role(numeric, role) for role in roles]
        if all(len(each) == 1 for each in found):
            choice.optional |= {role: one.index for role, (one,) in zip(roles, found, strict=True)}

    if value.roles & {"close", "price", "value"}:
        for role in ("high", "low", "volume"):
            take(role)
    elif not (is_mid or "mid" in value.roles):
        return
    if not is_mid:
        take("bid", "ask")
    # Beside no quote, a bid's volume is what was traded there.
    is_traded = any("vol" in folded(column.name) for column in with_role(numeric, "bid_size"))
    if is_mid or "mid" in value.roles or "bid" in choice.optional or not is_traded:
        take("bid_size", "ask_size")
    if is_mid:
        choice.venue = next((column.index for column in with_role(columns, "venue")), None)
    for role in SIDE_ROLES:
        if len(sides := with_role(columns, role)) == 1:
            if is_half_understood(sides[0].cells, role, choice.vendor.sides):
                choice.notes.append(f"left out {sides[0].name!r}: its word for one side is unknown")
            else:
                choice.optional[role] = sides[0].index
            break


def took_mid_of_orders(
    choice: Choice, columns: list[Sample], own: list[Sample], hints: Hints
) -> bool:
    """A log of orders is read by its quotes. With none, it is refused."""
    price = columns[choice.values[0]]
    is_price = price.roles & {"price", "value"} or not price.roles - {None}
    is_timed = len(choice.time) > 1 or not all(map(readings, columns[choice.time[0]].texts))
    if not (is_price and is_timed) or hints.values or len(choice.values) > 1 or len(own) < 2:
        return False
    rows = np.ones(len(price.numbers), bool)
    for index, text in choice.where.items():
        rows &= columns[index].cell_texts == text
    if (log := find_order_log(price, own, rows, choice.vendor.has_orders)) is None:
        return False
    quotes = [column.index for role in ("bid", "ask") for column in with_role(own, role)]
    if len(quotes) != 2 or hints.column:
        raise FileError(log.refusal(len(quotes) == 2))
    choice.values = quotes
    choice.notes.append(f"{price.name!r} is that of each order, so the mid was taken")
    choose_market(choice, columns[quotes[0]], [c for c in own if "side" not in c.roles])
    return True
