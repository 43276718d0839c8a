"""Where the risk figures should not be trusted, in sentences."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Literal, NamedTuple

from ....views.words import horizon_words, listed, percent
from .checks import Check, Fault, Group

Outcome = Literal["understated", "overstated", "no_fault", "too_few"]

_HEADLINES: dict[Outcome, str] = {
    "understated": "In places the risk figures were too low. Do not trust them there.",
    "overstated": "The risk figures were too high in places, and were not found too low.",
    "no_fault": "Where they could be tested, the risk figures were not found wanting.",
    "too_few": "There are too few outcomes to tell whether the risk figures can be trusted.",
}
_FAULTS: dict[Fault, str] = {"understated": "too low", "overstated": "too high"}
_FEWEST_MISSES = 5  # expected of the interval, before finding no fault means anything
_WIDE_GAP = 1.5  # between volatility and the realised error, either way
_MOST_NAMED = 3  # groups of one kind
_SEVERAL = {
    "time of day": "at {} times of day",
    "weekday": "on {} days of the week",
    "volatility": "in {} of the ten bands of volatility",
}


class RiskVerdict(NamedTuple):
    outcome: Outcome
    headline: str
    findings: list[str]  # where, and by how much; too low comes first
    text: str  # what was checked, and what could not be


def ahead_words(name: str) -> str:
    return "the next step" if name == "next" else f"{horizon_words(name)} ahead"


def is_thin(independent: int, level: float) -> bool:
    """Whether a group is so small that only a gross fault would show."""
    return round(independent * (1 - level), 9) < _FEWEST_MISSES


def risk_verdict(results: Mapping[str, list[Group]], zone: str) -> RiskVerdict:
    found = {
        fault: [text for each in results.items() if (text := _finding(*each, fault, zone))]
        for fault in _FAULTS
    }
    judged = [name for name, groups in results.items() if groups and not _is_thin(groups[0])]
    outcome: Outcome = "no_fault" if judged else "too_few"
    outcome = next((fault for fault, texts in found.items() if texts), outcome)
    sentences = []
    unknown: dict[str, list[str]] = {}
    if judged:
        kinds = dict.fromkeys(group.by for name in judged for group in results[name][1:])
        by = [kind.replace("volatility", "size of volatility") for kind in kinds]
        sentences.append(
            f"Intervals, quantiles, shortfalls and volatility were checked overall"
            f"{f', and by {listed(by)}' if by else ''}."
        )
    for name, groups in results.items():
        if name not in judged:
            count = groups[0].independent if groups else 0
            sentences.append(
                f"For {ahead_words(name)} there {'is' if count == 1 else 'are'} only {count:,} "
                f"independent outcome{'s' * (count != 1)}, so only a gross fault would show."
            )
        elif thin := [g for g in groups if _is_thin(g) and not any(c.fault for c in g.checks())]:
            unknown.setdefault(_places(thin, zone), []).append(ahead_words(name))
    sentences += [
        f"For {listed(aheads)} there are too few outcomes to tell {places}."
        for places, aheads in unknown.items()
    ]
    sentences += filter(None, (_suspicion(*each, zone) for each in results.items()))
    findings = [text for texts in found.values() for text in texts]
    return RiskVerdict(outcome, _HEADLINES[outcome], findings, " ".join(sentences))


def _is_thin(group: Group) -> bool:
    return is_thin(group.independent, group.interval.expected)


def _finding(name: str, groups: list[Group], fault: Fault, zone: str) -> str:
    def evidence(group: Group) -> float:
        return min(check.p_value or 0 for check in group.checks() if check.fault == fault)

    if not (faulty := [g for g in groups if any(check.fault == fault for check in g.checks())]):
        return ""
    clearest = min(faulty, key=lambda group: (evidence(group), group.outcomes))
    where = "There" if faulty == [clearest] and clearest.by != "all" else clearest.name
    return (
        f"For {ahead_words(name)}, risk was {_FAULTS[fault]} {_places(faulty, zone)}. "
        f"{where[0].upper()}{where[1:]} ({clearest.outcomes:,} outcomes), "
        f"{listed(list(_symptoms(clearest, fault)))}."
    )


def _suspicion(name: str, groups: list[Group], zone: str) -> str:
    """Where a few bursts make up most of the variance, no test can prove even a wide gap."""
    gaps = [
        (max(ratio, 1 / ratio), ratio, group)
        for group in groups
        if (ratio := group.volatility.value) and not (group.volatility.fault or _is_thin(group))
    ]
    gap, ratio, group = max(gaps, key=lambda each: each[0], default=(1.0, 1.0, None))
    if group is None or gap < _WIDE_GAP:
        return ""
    return (
        f"For {ahead_words(name)}, volatility was {ratio:.2f} times the realised error "
        f"{_places([group], zone)}, but a few large moves decide that, so it may be luck."
    )


def _places(groups: list[Group], zone: str) -> str:
    """Groups of a kind share their words: "on Mondays and Fridays"."""
    phrases = []
    for by, kind in groupby(groups, lambda group: group.by):
        names = [group.name for group in kind]
        if by not in _SEVERAL:
            phrases += names
        elif len(names) > _MOST_NAMED:
            phrases.append(_SEVERAL[by].format(len(names)))
        elif by == "volatility":
            tenths = listed([name.split()[2] for name in names])
            phrases.append(f"in the {tenths} tenth{'s' * (len(names) > 1)} of volatility")
        else:
            named = listed([names[0], *(name.split()[1] for name in names[1:])])
            clock = zone if zone == "UTC" else f"{zone.split('/')[-1].replace('_', ' ')} time"
            phrases.append(f"{named} {clock}" if by == "time of day" else named)
    if len(phrases) > 1 and any(" and " in phrase for phrase in phrases):
        mark = ";" if len(phrases) > 2 else ","
        return f"{'; '.join(phrases[:-1])}{mark} and {phrases[-1]}"
    return listed(phrases)


def _symptoms(group: Group, fault: Fault) -> Iterator[str]:
    def clearest(checks: dict[str, Check]) -> list[tuple[str, Check]]:
        faulty = [(level, check) for level, check in checks.items() if check.fault == fault]
        return sorted(faulty, key=lambda each: each[1].p_value or 0)[:1]

    if (check := group.interval).fault == fault:
        yield f"the {percent(check.expected, 3)} interval held {check.value:.1%}"
    for level, check in clearest(group.quantiles):
        yield f"{check.value:.1%} went beyond the {percent(float(level), 3)} quantile"
    for level, check in clearest(group.shortfalls):
        yield (
            f"those beyond the {percent(float(level), 3)} quantile averaged {check.value:.2f} "
            "times their expected shortfall"
        )
    if (check := group.volatility).fault == fault:
        yield f"volatility was {check.value:.2f} times the realised error"
