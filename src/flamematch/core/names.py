"""Names for our columns that never collide with the user's."""

from collections.abc import Collection, Hashable, Iterable


def free_name(name: str, suffix: str, taken: Collection[Hashable]) -> str:
    while name in taken:
        name += suffix
    return name


def text_names(names: Iterable[Hashable]) -> list[str]:
    """Distinct text for each column name, for files that take nothing else."""
    texts: dict[str, None] = {}
    for name in names:
        texts[free_name(str(name).encode(errors="backslashreplace").decode(), "_", texts)] = None
    return list(texts)
