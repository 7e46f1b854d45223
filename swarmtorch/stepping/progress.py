"""The progress bar, for a terminal, a notebook or a log file."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(t: float, t_end: float, shown: bool) -> Iterator[Callable[[float], object]]:
    """Show a progress bar, and yield the function that moves it to a time."""
    if not shown:
        yield lambda _: None
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # in a notebook without widgets, the bar is plain text
        from tqdm.auto import tqdm

    in_notebook = "ipykernel" in sys.modules
    with tqdm(
        total=t_end,
        initial=t,
        bar_format="{percentage:3.0f}%|{bar}| t = {n:.4g} of {total:g} [{elapsed}<{remaining}]",
        mininterval=0.2 if in_notebook or sys.stderr.isatty() else 10,
        file=sys.stdout if in_notebook else sys.stderr,  # a notebook shows stderr as an error
        leave=None,
    ) as bar:
        yield lambda now: bar.update(min(now, t_end) - bar.n)
