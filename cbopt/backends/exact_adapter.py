"""The exact solver as the backend "exact"."""

from dataclasses import replace

from cbopt.backends.base import Answer, Backend, Settings
from cbopt.backends.form import MatrixForm

# Within these sizes, no stretch of work between two looks at the clock is long.
_QUICK_ENTRIES, _QUICK_BASIS = 20_000, 1000


class Exact(Backend):
    name = "exact"
    supports = frozenset({"time_limit", "gap", "seed", "warm_start", "log", "duals"})
    note = "small models, in rationals with no tolerance; it writes VIPR certificates"
    isolated = True
    reports_incumbents = True

    def is_quick(self, form: MatrixForm) -> bool:
        size = form.matrix.nnz + len(form.cost)
        return size <= _QUICK_ENTRIES and min(form.matrix.shape) <= _QUICK_BASIS

    def solve(self, form: MatrixForm, settings: Settings) -> Answer:
        from cbopt.backends.exact import RationalForm, solve_exactly

        exact = RationalForm.of(form, settings.constant)
        limits = [settings.exact_row_upper.get(*each) for each in enumerate(exact.row_upper)]
        exact = replace(exact, row_upper=limits)
        return solve_exactly(exact, settings).rounded(exact.constant)
