"""The fuzzy rules: their records, their words and their shapes."""

from itertools import islice
from typing import Any

import numpy as np

from ....views.rules import coordinate_units, describe_rules
from ...html.colours import MUTED, category, faded
from ...html.figures import Spec, figure, line, title
from ...html.markup import (
    Html,
    bars,
    columns,
    formatted,
    join,
    moment,
    note,
    section,
    swatch,
    table,
    tag,
)
from ...html.thinning import sample
from ..trace import Trace

_POINTS = 1500
_INPUTS_SHOWN = 5
_MOST_PLANES = 6
_RADIUS = 1.794  # of the ellipse that holds 80% of a normal distribution in a plane

Rule = dict[str, Any]


def rule_colours(rules: list[Rule]) -> dict[int, str]:
    """Of the fuzzy rules. Each model numbers its own, so the others' ids would collide."""
    return {rule["id"]: category(index) for index, rule in enumerate(filter(_is_fuzzy, rules))}


def _is_fuzzy(rule: Rule) -> bool:
    return bool(rule["model"] == "fuzzy")


def rules_section(rules: list[Rule], trace: Trace, colours: dict[int, str]) -> Html:
    if not rules:
        members = trace.snapshot.detail.members.values()
        if any(member.rules is not None for member in members):
            return section("Rules", note("No rule has formed: the series is too short or flat."))
        return section("Rules", note("None of these models has rules."))
    return section(
        "Rules",
        note("The rules as they stand at the end. Bars show each input's importance to a rule."),
        columns(*(_in_words(rule, colours) for rule in rules)),
        *_of_fuzzy(list(filter(_is_fuzzy, rules)), trace, colours),
    )


def _of_fuzzy(rules: list[Rule], trace: Trace, colours: dict[int, str]) -> list[Html]:
    """The rules of `tree` and `tsk` lead no step, and are not ellipsoids."""
    if not rules:
        return []
    scores, shapes = _scores(rules, trace, colours), _shapes(rules, trace, colours)
    return [tag("h3", "Scores by rule"), scores, tag("h3", "Where the rules lie"), shapes]


def _in_words(rule: Rule, colours: dict[int, str]) -> Html:
    colour = colours[rule["id"]] if _is_fuzzy(rule) else MUTED
    name = f"Rule {rule['id']}" + f" of {rule['model']}" * (not _is_fuzzy(rule))
    inputs = [pair for pair in islice(rule["importance"].items(), _INPUTS_SHOWN) if pair[1]]
    heading = tag("h3", swatch(colour), name, " (the last regime)" * rule["regime"])
    return tag("div", heading, tag("p", rule["text"]), bars(dict(inputs), colour))


def _scores(rules: list[Rule], trace: Trace, colours: dict[int, str]) -> Html:
    made, actual = trace.made, trace.met["change"]
    hits = (made["lower"] <= trace.met["value"]) & (trace.met["value"] <= made["upper"])
    misses, rows = actual - trace.expected_changes(), []
    for rule in rules:
        led = made["rule"] == rule["id"]
        naive = np.linalg.norm(actual[led])
        rows.append(
            [
                join([swatch(colours[rule["id"]]), str(rule["id"])]),
                formatted(rule["skill"], "+z.2%"),
                f"{led.sum():,}",
                formatted(1 - np.linalg.norm(misses[led]) / naive if naive else None, "+z.2%"),
                formatted(hits[led].mean() if led.any() else None, ".1%"),
                moment(rule["since"]),
            ]
        )
    explanation = note(
        "Own skill is the rule's record, weighted by its activation. The blend's skill and",
        "coverage are over the scored steps that the rule led, as the most active one.",
    )
    header = ["Rule", "Own skill", "Steps led", "Blend's skill", "Coverage", "Since"]
    return join([table(header, rows), explanation])


def _shapes(rules: list[Rule], trace: Trace, colours: dict[int, str]) -> Html:
    axes = describe_rules(trace.snapshot)["axes"]
    placed = np.flatnonzero(np.isfinite(trace.rule_coordinates).all(axis=1))
    rows = placed[sample(len(placed), _POINTS)]
    points, leaders = (
        trace.rule_coordinates[rows] * coordinate_units(trace.snapshot),
        trace.steps["rule"][rows],
    )
    groups = [(colour, leaders == number) for number, colour in colours.items()]
    groups.append((MUTED, ~np.isin(leaders, list(colours))))
    planes = [(points[:, k], axes[k], k) for k in range(1, len(axes))]
    if not planes:  # with one axis, the rules are bands across the history
        planes = [(rows.astype(float) + 1, "step", 0)]
    figures = []
    for y, name, k in planes[:_MOST_PLANES]:
        traces = [_dots(points[chosen, 0], y[chosen], colour) for colour, chosen in groups]
        for rule in rules:
            outline = _ellipse(rule, k) if k else _band(rule, len(trace.steps))
            traces.append(line(f"rule {rule['id']}", *outline, colours[rule["id"]], width=2))
        figures.append(figure(traces, 440, xaxis=title(axes[0]), yaxis=title(name)))
    explanation = note(
        f"Each outline holds about 80% of a rule. The dots are {len(rows):,} of {len(placed):,}",
        "steps, coloured by the rule that was most active then, or grey if it has been retired.",
        f"Only {_MOST_PLANES} of {len(planes)} planes are drawn." * (len(planes) > _MOST_PLANES),
    )
    return join([columns(*figures) if len(figures) > 1 else figures[0], explanation])


def _dots(x: Any, y: Any, colour: str) -> Spec:
    style = {"mode": "markers", "marker": {"color": faded(colour, 0.4), "size": 4}}
    return {"x": x, "y": y, "showlegend": False, "hoverinfo": "skip"} | style


def _ellipse(rule: Rule, axis: int) -> tuple[Any, Any]:
    """The rule's shadow on the plane of the first axis and another."""
    pair = [0, axis]
    variances, directions = np.linalg.eigh(np.array(rule["covariance"])[np.ix_(pair, pair)])
    angles = np.linspace(0, 2 * np.pi, 73)
    x, y = _RADIUS * (directions * np.sqrt(variances.clip(0))) @ [np.cos(angles), np.sin(angles)]
    return rule["centre"][0] + x, rule["centre"][axis] + y


def _band(rule: Rule, steps: int) -> tuple[Any, Any]:
    reach = 1.2816 * np.sqrt(rule["covariance"][0][0])
    return rule["centre"][0] + reach * np.array([-1, 1, 1, -1, -1]), [1, 1, steps, steps, 1]
