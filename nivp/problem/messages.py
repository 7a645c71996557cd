"""The common parts of messages about bad input."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from nivp.errors import InputError


class KeyedError(InputError):
    """An InputError that already names its key."""


@contextmanager
def at(key: str) -> Iterator[None]:
    """Put a key before the message of any InputError that has none yet."""
    try:
        yield
    except KeyedError:
        raise
    except InputError as error:
        raise KeyedError(f"{key}: {error}") from None
    except RecursionError:
        raise KeyedError(f"{key}: it is nested too deeply. Simplify it.") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence naming the nearest known word, with a space before it, or nothing."""
    by_folded = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower()[:100], by_folded, n=1)
    return f" Did you mean '{by_folded[close[0]]}'?" if close else ""


def unknown(kind: str, word: str, known: Iterable[str]) -> InputError:
    names = list(known)
    listed = ", ".join(names[:40])
    return InputError(f"unknown {kind} {quoted(word)}.{suggestion(word, names)} Known: {listed}.")


def abridged(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 4 else [*names[:2], "...", names[-1]])


def quoted(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 80 else text[:77] + "...")
