"""Pick a case and a method, and watch it converge."""

from collections.abc import Callable
from functools import partial
from time import monotonic

import ipywidgets as widgets
import pandas as pd

from workbench import plots
from workbench.casefiles import load_case
from workbench.engines.monitor import Iteration
from workbench.engines.options import CHOICES, Options
from workbench.plots.convergence import Trajectory, draw_trajectories
from workbench.results.result import Result
from workbench.solving.solve import solve
from workbench.widgets.panel import Panel, call_text, plain_html, replace_figures, table_html

_SECONDS_BETWEEN_DRAWS = 0.5


class Explorer(Panel):
    """`runs` keeps every result by its label, for comparison here or for use in other cells."""

    def __init__(self, case: str = "case118") -> None:
        super().__init__(case, "Run")
        self.runs: dict[str, Result] = {}
        self.controls |= {
            "barrier": widgets.Dropdown(options=CHOICES["barrier"]),
            "bfgs_history": widgets.IntText(Options.bfgs_history),
            "tol": widgets.Text(placeholder="default"),
            "max_iterations": widgets.Text(placeholder="default"),
            "n_jobs": widgets.IntText(1),
            "load_scale": widgets.FloatText(1.0, step=0.05),
        }
        self.plot = plots.Plot(9.5, 3.4)
        self._table, self._solution = plain_html(), widgets.VBox()
        self._draw()
        self._tabs = widgets.Tab([self.plot.widget(), self._solution], titles=["Trajectories", "Last solution"])
        self._tabs.observe(lambda _: self._post(self._show_solution), "selected_index")
        clear = widgets.Button(description="Clear runs", icon="trash")
        clear.on_click(lambda _: self.clear())
        self._lay_out([clear], [self._tabs, self._table])

    @property
    def call(self) -> str:
        case, scale = self.controls["case"].value, self.controls["load_scale"].value
        text = call_text("solve", case, **self._changed_options())
        return (
            text
            if scale == 1
            else text.replace(repr(case), f"{call_text('load_case', case)}.scale_loads({scale:g})", 1)
        )

    def clear(self) -> None:
        self.runs.clear()
        self._show_runs()

    def _prepare(self) -> Callable[[], Callable[[], None]]:
        case, scale, options = self.controls["case"].value, self.controls["load_scale"].value, self._changed_options()
        words = [value if isinstance(value, str) else f"{name}={value}" for name, value in options.items()]
        label = f"{len(self.runs) + 1}. {', '.join([case, *words] + [f'load ×{scale:g}'] * (scale != 1))}"
        history: list[Iteration] = []
        next_draw = 0.0

        def watch(iteration: Iteration) -> bool:
            nonlocal next_draw
            history.append(iteration)
            if monotonic() > next_draw:
                next_draw = monotonic() + _SECONDS_BETWEEN_DRAWS
                self._post(partial(self._show_progress, label, history.copy()))
            return self._cancelled.is_set()

        def work() -> Callable[[], None]:
            result = solve(load_case(case).scale_loads(scale), callback=watch, progress=False, **options)
            self.runs[label] = result
            return partial(self._show_result, result)

        return work

    def _draw(self, *live: Trajectory) -> None:
        kept = [Trajectory.of(label, result) for label, result in self.runs.copy().items()]
        draw_trajectories(self.plot, [*kept, *live], {})
        self.plot.canvas.draw_idle()

    def _show_progress(self, label: str, history: list[Iteration]) -> None:
        if not self._cancelled.is_set():
            self._say(f"Running: iteration {history[-1].iteration}, {history[-1].objective:,.2f} $/h")
        self._draw(Trajectory(label, pd.DataFrame(history)))

    def _show_result(self, result: Result) -> None:
        self._say(f"Ended as {result.status}. {result.message}", error=not result.converged)
        self._show_runs()

    def _show_runs(self) -> None:
        self._draw()
        columns = ["run", "status", "objective", "iterations", "max_violation", "method", "engine", "seconds"]
        table = pd.DataFrame(
            [{"run": label} | result.summary() for label, result in self.runs.items()], columns=columns
        )
        formats = {"objective": "{:,.2f}".format, "max_violation": "{:.1e}".format, "seconds": "{:.2f}".format}
        self._table.value = table_html(table, formats) if self.runs else ""
        self._show_solution()

    def _show_solution(self) -> None:
        """Drawn only while its tab is open."""
        figures = []
        if self.runs and self._tabs.selected_index == 1:
            *_, result = self.runs.values()
            figures = [plots.solution(result)] + (
                [plots.network(result)] if len(result.bus) <= plots.LARGEST_DIAGRAM else []
            )
        replace_figures(self._solution, figures)
