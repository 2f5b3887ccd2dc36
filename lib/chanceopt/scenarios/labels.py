"""Matches labels by name: those of a table's columns, or of a Series."""

import reprlib

from chanceopt.arguments import warn

Labels = tuple[str, ...]


def is_reordering(came: Labels, expected: Labels) -> bool:
    return came != expected and sorted(came) == sorted(expected)


def only_counts(labels: Labels) -> bool:
    """Whether these are 0, 1, 2, ..., which pandas puts where no labels were given."""
    return all(label == str(i) for i, label in enumerate(labels))


def positions(came: Labels, expected: Labels, name: str, what: str, strict: bool = False) -> list[int] | None:
    """Where each expected label is among those that came, or None to go by position.

    Unless `strict`, labels that have nothing to do with the expected ones leave the position to go by.
    """
    if came == expected:
        return None
    places = {label: i for i, label in enumerate(came)}
    if len(places) == len(came) and is_reordering(came, expected):
        return [places[label] for label in expected]
    fault = f"{name}: expected {what} {reprlib.repr(list(expected))}, got {reprlib.repr(list(came))}"
    if not strict and (only_counts(came) or (only_counts(expected) and places.keys().isdisjoint(expected))):
        return None
    if not strict and places.keys().isdisjoint(expected):
        warn(f"{fault}. They are read by position; rename them, or drop the labels with to_numpy().")
        return None
    if missing := [label for label in expected if label not in places]:
        raise ValueError(f"{fault}, without {reprlib.repr(missing)}")
    if extra := sorted(places.keys() - expected):
        raise ValueError(f"{fault}, with {reprlib.repr(extra)} too")
    raise ValueError(f"{fault}; a name that comes twice cannot be matched")
