"""One progress bar for every kind of fit."""

import math
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from jaxnet.infer.runtime.cache import on_disk

_STAGE = "{desc} [{elapsed}{postfix}]"
_COUNT = "{desc} {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{remaining} left{postfix}]"


class Bar:
    """A progress bar. If `shown` is None, it is shown only in a terminal or notebook."""

    def __init__(self, shown: bool | None, deadline: float) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # without widgets, a notebook gets the text bar
            from tqdm.auto import tqdm

        if shown is None:
            shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
            shown = hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())
        self._bar = tqdm(total=1, disable=not shown, leave=False, bar_format=_STAGE, smoothing=0.05)
        self._deadline, self._counted, self._began = deadline, -1, math.nan

    def stage(self, name: str) -> None:
        """Name a stage of unknown length, and show how much of the budget is left."""
        if math.isfinite(self._deadline):
            left = self._bar.format_interval(max(self._deadline - time.monotonic(), 0))
            self._bar.set_postfix_str(f"at most {left} left", refresh=False)
        self._bar.set_description_str(name, refresh=False)
        self._bar.update(0)

    def count(self, done: int, needed: int, remark: str) -> None:
        """Show the draws so far against as many as seem to be needed."""
        if self._counted < 0:
            self._bar.bar_format, self._counted, self._began = _COUNT, done, time.monotonic()
            self._bar.set_description_str("sampling", refresh=False)
            self._bar.reset(needed)
            self._bar.initial = self._bar.n = self._bar.last_print_n = done
        self._bar.total = max(needed, done)
        now, made = time.monotonic(), done - self._bar.initial
        if made and now + (needed - done) * (now - self._began) / made > self._deadline:
            remark = f"{remark}, more than max_minutes allows".lstrip(", ")
        self._bar.set_postfix_str(remark, refresh=False)
        self._bar.update(done - self._counted)
        self._counted = done


@contextmanager
def working(shown: bool | None, deadline: float) -> Iterator[Bar]:
    """Show a bar during a fit, and keep its compiled programs on disk.

    BLAS gets one thread meanwhile, so that it does not compete with the chains' threads.
    """
    bar = Bar(shown, deadline)
    with bar._bar, threadpool_limits(1, "blas"), on_disk():
        yield bar
