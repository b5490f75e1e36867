"""The paper's largest problem, on our own list of ten credible outages."""

from measure import solve_alone

if __name__ == "__main__":
    result, _ = solve_alone("case13659pegase", contingencies="case13659pegase-10", n_jobs=2)
    print(f"{result.message} Largest violation {result.max_violation:.0e} p.u.")
    print("The paper reports 386,107 $/h for its own list.")
