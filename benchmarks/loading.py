"""Reading the 70,000-bus case, beside merely splitting its text into words."""

from measure import fastest, target

import workbench as wb
from workbench.casefiles.catalog import find_case

CASE = "case_ACTIVSg70k"

if __name__ == "__main__":
    loading = fastest(lambda: wb.load_case(CASE))
    splitting = fastest(lambda: find_case(CASE).read_text().split())
    print(f"load_case takes {loading / splitting:.1f} times as long as str.split")
    target(f"seconds to load {CASE}", loading, at_most=5)
