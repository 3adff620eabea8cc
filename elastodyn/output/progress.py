"""A progress bar over simulated time."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

from elastodyn.simulation import Simulation


def progress_bar(items: Iterable[Any] | None = None, *, show: bool, **options: Any) -> tqdm:
    # A log file gets a line now and then, not ten a second.
    interval = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 20
    return tqdm(items, disable=not show, mininterval=interval, miniters=0, **options)


class Progress:
    def __init__(self, simulation: Simulation, *, show: bool) -> None:
        self._bar = progress_bar(
            total=simulation.end,
            initial=simulation.t,
            show=show,
            bar_format="{percentage:3.0f}%|{bar:30}| t = {n:.4g} [{elapsed}<{remaining}{postfix}]",
        )

    def __call__(self, simulation: Simulation) -> None:
        self._bar.set_postfix_str(
            f"step {simulation.row['step']}, dt = {simulation.row['dt']:.3g}", refresh=False
        )
        self._bar.n = simulation.t
        self._bar.update(0)

    def close(self) -> None:
        self._bar.close()
        sys.stderr.flush()
