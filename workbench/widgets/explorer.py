"""Pick a case and a method, and watch it converge."""

import math
from collections.abc import Callable
from functools import partial
from itertools import count
from time import monotonic, sleep
from typing import NamedTuple

import ipywidgets as widgets
import pandas as pd

from workbench.casefiles import load_case
from workbench.engines.monitor import Iteration, Round, round_table
from workbench.engines.options import CHOICES, Options
from workbench.engines.replay import Replay
from workbench.plots import Chart, Plot
from workbench.plots.convergence import Trajectory, trajectory_chart
from workbench.plots.solutions import replay_chart, solution_chart
from workbench.results.result import Result
from workbench.solving.solve import solve
from workbench.widgets.display import RUN_FORMATS, Canvas, Pacer, plain_html, security_columns, table_html
from workbench.widgets.network_map import NetworkMap
from workbench.widgets.panel import Panel, call_text

_SECONDS_BETWEEN_DRAWS = 0.5  # of the status line; the figure also waits for the browser
_MOST_LIVE_POINTS = 200
_BREATH, _LONGEST_BREATH = 0.1, 0.04  # after an iteration, as a share of it and in s, for the kernel to read a Cancel
_TABS = ("Trajectories", "Last solution", "Replay")


class _Seen(NamedTuple):
    trajectory: Trajectory
    replay: Replay


class Explorer(Panel):
    """`runs` keeps every result by its label, for comparison here or for use in other cells.

    The second and third tab show the run that is `selected`, which is the last one until you pick another.
    """

    def __init__(self, case: str = "case118") -> None:
        super().__init__(case, "Run")
        self.runs: dict[str, Result] = {}
        self._seen: dict[str, _Seen] = {}
        self._numbers = count(1)
        self._pacer = Pacer()
        self.controls |= {
            "barrier": widgets.Dropdown(options=CHOICES["barrier"]),
            "bfgs_history": widgets.IntText(Options.bfgs_history),
            "tol": widgets.Text(placeholder="default"),
            "pf_tol": widgets.Text(placeholder="default"),
            "max_iterations": widgets.Text(placeholder="default"),
            "n_jobs": widgets.IntText(1),
            "load_scale": widgets.FloatText(1.0, step=0.05),
        }
        self.selected = widgets.Dropdown(description="run", style={"description_width": "40px"})
        self.iteration = widgets.IntSlider(description="iteration", max=0, layout={"width": "95%"})
        self.iteration.continuous_update = False
        self.map = NetworkMap()
        self._table, self._trajectories, self._solution, self._replay = plain_html(), Canvas(), Canvas(), Canvas()
        pages = [self._trajectories], [self._solution, self.map.view], [self.iteration, self._replay]
        self._tabs = widgets.Tab([widgets.VBox(page) for page in pages], titles=_TABS)

        self.selected.observe(self._on_selection, "value")
        self.iteration.observe(lambda _: self._post(self._show_iteration), "value")
        remove, clear = widgets.Button(description="Remove", icon="minus"), widgets.Button(description="Clear runs")
        remove.tooltip, clear.icon = "Remove the selected run", "trash"
        remove.on_click(lambda _: self.remove(self.selected.value))
        clear.on_click(lambda _: self.clear())
        self._lay_out([self.selected, remove, clear], [self._tabs, self._table, self._pacer.view])

    @property
    def call(self) -> str:
        case, scale = self.controls["case"].value, self.controls["load_scale"].value
        text = call_text("solve", case, **self._changed_options())
        return (
            text
            if scale == 1
            else text.replace(repr(case), f"{call_text('load_case', case)}.scale_loads({scale:g})", 1)
        )

    @property
    def plot(self) -> Plot:
        """The trajectories, as a figure that can be saved."""
        return Plot.of(self._chart())

    def remove(self, label: str) -> None:
        self._forget([label])

    def clear(self) -> None:
        self._forget(list(self.runs))

    def _forget(self, labels: list[str]) -> None:
        for label in labels:
            self.runs.pop(label, None)
            self._seen.pop(label, None)
        if not self.run_button.disabled:
            self._say("")
        self._show_runs()

    def _prepare(self) -> Callable[[], Callable[[], None]]:
        case, scale, options = self.controls["case"].value, self.controls["load_scale"].value, self._changed_options()
        words = [value if isinstance(value, str) else f"{name}={value}" for name, value in options.items()]
        name = ", ".join([case, *words] + [f"load ×{scale:g}"] * (scale != 1))
        history: list[Iteration] = []
        rounds: list[Round] = []
        next_draw = 0.0

        def show() -> None:
            nonlocal next_draw
            next_draw = monotonic() + _SECONDS_BETWEEN_DRAWS
            self._show_progress(name, history.copy(), rounds.copy())

        def draw() -> None:
            nonlocal next_draw
            if history and monotonic() > next_draw:
                next_draw = math.inf  # until this one is shown
                self._post(show)

        def watch(iteration: Iteration) -> None:
            took = iteration.time - history[-1].time if history else 0.0
            history.append(iteration)
            draw()
            sleep(min(_BREATH * took, _LONGEST_BREATH))

        def watch_round(ended: Round) -> None:
            rounds.append(ended)
            draw()

        def work() -> Callable[[], None]:
            grid, replay = load_case(case).scale_loads(scale), Replay()
            result = solve(
                grid,
                callback=watch,
                on_round=watch_round,
                cancel=self._cancelled,
                replay=replay,
                progress=False,
                **options,
            )
            label = f"{next(self._numbers)}. {name}"
            self._seen[label], self.runs[label] = _Seen(Trajectory.of(label, result), replay), result
            return partial(self._show_result, result)

        return work

    def _chart(self, *live: Trajectory) -> Chart:
        runs = self.runs.copy().items()
        kept = [
            self._seen[label].trajectory if label in self._seen else Trajectory.of(label, run) for label, run in runs
        ]
        return trajectory_chart([*kept, *live], {})

    def _show_progress(self, name: str, history: list[Iteration], rounds: list[Round]) -> None:
        if rounds:
            last = rounds[-1]
            amounts = f"cost {last.cost:,.2f} $/h, penalty {last.penalty:,.2f} $/h, {last.diverged} diverged"
            self._say_progress(f"round {last.round}, {amounts}, gap {last.gap:.3g} $/h")
        else:
            self._say_progress(f"iteration {history[-1].iteration}, {history[-1].objective:,.2f} $/h")
        is_ready = self._pacer.is_ready or self._loop is None  # outside a kernel there is no browser to wait for
        if self._tabs.selected_index == 0 and is_ready and not self._cancelled.is_set():
            sample = history[:: -(len(history) // _MOST_LIVE_POINTS + 1)][::-1]
            live = Trajectory(f"{name} (running)", pd.DataFrame(sample), rounds=round_table(rounds))
            with self._pacer.frame():
                self._trajectories.show(self._chart(live))

    def _show_result(self, result: Result) -> None:
        self._say(f"Ended as {result.status}. {result.message}", error=not result.converged)
        self._show_runs()

    def _fail(self, error: Exception) -> None:
        super()._fail(error)
        self._trajectories.show(self._chart() if self.runs else None)  # without what the failed run had drawn

    def _show_runs(self) -> None:
        runs = self.runs.copy()
        columns = ["run", "status", "objective", *security_columns(runs.values())]
        columns += ["iterations", "max_violation", "method", "engine", "seconds"]
        table = pd.DataFrame([{"run": label} | result.summary() for label, result in runs.items()], columns=columns)
        table = table.astype({name: float for name in RUN_FORMATS if name in table})  # None would be printed
        self._table.value = table_html(table, RUN_FORMATS) if runs else ""
        self._trajectories.show(self._chart() if runs else None)
        self.selected.unobserve(self._on_selection, "value")  # new options select their first on the way
        self.selected.options = list(runs)
        self.selected.value = next(reversed(runs), None)
        self.selected.observe(self._on_selection, "value")
        self._show_selected()

    def _on_selection(self, _: object) -> None:
        self._post(self._show_selected)

    def _show_selected(self) -> None:
        """Closed tabs are drawn too, since a saved notebook has only what its widgets hold."""
        seen, result = self._seen.get(self.selected.value), self.runs.get(self.selected.value)
        self._solution.show(solution_chart(result) if result else None)
        self.map.show(result)
        self.iteration.max = max(len(seen.replay) - 1, 0) if seen else 0
        self.iteration.value = self.iteration.max
        self._show_iteration()

    def _show_iteration(self) -> None:
        label, chart = self.selected.value, None
        if label in self.runs and label in self._seen and self._seen[label].replay:
            replay = self._seen[label].replay
            chart = replay_chart(self.runs[label], replay, min(self.iteration.value, len(replay) - 1))
        self._replay.show(chart)
