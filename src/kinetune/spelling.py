"""What a user may have meant by a name that is not known."""

from collections.abc import Iterable

_MOST_COMPARED = 100


def closest(word: str, choices: Iterable[str], likeness: float = 0.6) -> str | None:
    from difflib import get_close_matches

    folded = {choice.casefold(): choice for choice in choices}
    matches = get_close_matches(word[:_MOST_COMPARED].casefold(), folded, 1, likeness)
    return folded[matches[0]] if matches else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message that offers what the user may have meant; "" if nothing is close."""
    match = closest(word, choices)
    return "" if match is None else f"; did you mean {match!r}?"
