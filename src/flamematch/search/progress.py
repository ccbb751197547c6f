"""A progress bar for the levels, on standard error, shown only when asked for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from flamematch.search.state import Tally


@contextmanager
def progress_bar(is_shown: bool, most_levels: int | None) -> Iterator[Callable[[Tally], None]]:
    """Gives the function to call after each level."""
    if not is_shown:
        yield lambda tally: None
        return
    from tqdm import tqdm

    with tqdm(desc="Matching", total=most_levels, unit=" levels", leave=False) as bar:

        def advance(tally: Tally) -> None:
            bar.set_postfix_str(f"{tally.treated_share:.0%} of the treated matched", refresh=False)
            bar.update()

        yield advance
