"""The check that every table of options makes."""


def check_range(owner: object, **ranges: tuple[float, float]) -> None:
    """Raise ValueError if one of the named attributes lies outside its closed range."""
    for name, (low, high) in ranges.items():
        value = getattr(owner, name)
        if not low <= value <= high:
            raise ValueError(f"{name} must be between {low:g} and {high:g}, not {value!r}")
