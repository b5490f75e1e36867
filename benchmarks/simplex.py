"""The dual simplex of `outages/simplex.py` beside a warm-started HiGHS, on the programs of one screen with actions."""

from time import perf_counter

import highspy
import numpy as np
from measure import load_kernels, target
from scipy import sparse

import workbench as wb
from workbench.outages import simplex


def programs() -> list[tuple[np.ndarray, ...]]:
    solve, found = simplex.dual_simplex, []

    def record(tableau: np.ndarray, cost: np.ndarray, room: np.ndarray, x: np.ndarray) -> bool:
        found.append((tableau.copy(), cost.copy(), room))
        return solve(tableau, cost, room, x)

    simplex.dual_simplex = record
    result = wb.solve("pglib_opf_case118_ieee", progress=False)
    wb.screen(result, "all", response="automatic", mismatch_price=[(2, 100), (50, 500), (np.inf, 1e4)], progress=False)
    simplex.dual_simplex = solve
    return [program for program in found if len(program[0])]


def ours(tableau: np.ndarray, cost: np.ndarray, room: np.ndarray) -> tuple[float, float]:
    """The optimum, and the seconds."""
    arguments = tableau.copy(), cost.copy(), room, np.zeros(len(room))
    began = perf_counter()
    simplex.dual_simplex(*arguments)
    return float(cost @ arguments[-1]), perf_counter() - began


def theirs(tableau: np.ndarray, cost: np.ndarray, room: np.ndarray) -> tuple[float, float]:
    """From the optimal basis, which no warm start could beat. The time includes handing over the program."""
    highs, program, matrix = highspy.Highs(), highspy.HighsLp(), sparse.csc_array(tableau[:, :-1])
    highs.setOptionValue("output_flag", False)
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_, program.col_lower_, program.col_upper_ = cost, 0 * cost, room
    program.row_lower_ = program.row_upper_ = tableau[:, -1].copy()
    program.a_matrix_.start_, program.a_matrix_.index_, program.a_matrix_.value_ = (
        matrix.indptr,
        matrix.indices,
        matrix.data,
    )
    highs.passModel(program)
    highs.run()
    basis, began = highs.getBasis(), perf_counter()
    highs.passModel(program)
    highs.setBasis(basis)
    highs.run()
    return highs.getObjectiveValue(), perf_counter() - began


if __name__ == "__main__":
    load_kernels()
    found = programs()
    (optimum, seconds), (other, other_seconds) = (np.array([way(*each) for each in found]).T for way in (ours, theirs))
    print(
        f"{len(found)} programs: {1e6 * seconds.mean():.0f} µs each, and {1e6 * other_seconds.mean():.0f} µs in HiGHS"
    )
    target("relative difference of the optima", np.max(np.abs(optimum - other) / (1 + np.abs(other))), at_most=1e-4)
    target("speed over HiGHS", other_seconds.sum() / seconds.sum(), at_least=2)
