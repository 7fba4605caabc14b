"""The names of the entries of an array, in results, columns and tables alike."""


def entry_name(name: str, index: tuple[int, ...]) -> str:
    """Return a name such as `m[0,1]`. A scalar has an empty index, and keeps its name."""
    return f"{name}[{','.join(map(str, index))}]" if index else name
