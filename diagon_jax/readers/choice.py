"""Which of a file's arrays to read."""

from collections.abc import Callable, Mapping
from typing import TypeVar

T = TypeVar("T")

MAX_LISTED = 60


def pick(
    items: Mapping[str, T],
    name: str | None,
    is_matrix: Callable[[T], bool] = bool,
    aliases: Mapping[str, str] | None = None,
) -> str:
    """The key for a name, in any case. With no name, scalars and vectors do not count.

    `aliases` gives other names for some keys, which messages prefer.
    """
    aliases = aliases or {}
    if not items:
        raise ValueError("it holds no matrix")
    if name is None:
        matches = [key for key, item in items.items() if is_matrix(item)] or list(items)
    elif name in items:
        matches = [name]
    else:
        known = [*zip(items, items, strict=True), *aliases.items()]
        matches = list({key for alias, key in known if alias.lower() == name.lower()})
    if len(matches) != 1:
        problem = "it holds several arrays" if name is None else f"it has no matrix {name!r}"
        shown = {key: alias for alias, key in aliases.items()}
        names = [shown.get(key, key) for key in items][:MAX_LISTED]
        raise ValueError(f"{problem}; name one of {', '.join(names)}")
    return matches[0]


def require_no_name(name: str | None) -> None:
    if name is not None:
        raise ValueError(f"it holds one array, with no name; leave out {name!r}")
