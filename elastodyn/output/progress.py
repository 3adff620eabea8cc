"""A progress bar over simulated time."""

import sys

from tqdm import tqdm

from elastodyn.simulation import Simulation


class Progress:
    def __init__(self, simulation: Simulation, *, show: bool) -> None:
        self._bar = tqdm(
            total=simulation.end,
            initial=simulation.t,
            disable=not show,
            # A log file gets a line now and then, not ten a second.
            mininterval=0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 20,
            miniters=0,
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
