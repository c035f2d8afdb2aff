"""The best verified policy, and the answer that it makes with a bound."""

import numpy as np

from edged.control.flexibility.case import Assessment, Case, Policy
from edged.control.flexibility.verify import violation

GAP_W = 0.25  # An answer this close to the bound counts as optimal.


class Best:
    """The best policy so far. Only one that passes the verifier gets in."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self.policy: Policy | None = None
        self.objective_w = -np.inf

    def consider(self, policy: Policy | None) -> None:
        if policy is None or policy.objective_w(self._case.alpha) <= self.objective_w:
            return
        if violation(self._case, policy) is None:
            self.policy, self.objective_w = policy, policy.objective_w(self._case.alpha)

    def meets(self, bound_w: float) -> bool:
        return self.objective_w >= bound_w - GAP_W

    def against(self, bound_w: float) -> Assessment:
        if self.policy is None:
            return Assessment("unknown", None, 0.0, bound_w)
        gap_w = max(0.0, bound_w - self.objective_w)
        return Assessment("optimal" if self.meets(bound_w) else "feasible", self.policy, self.objective_w, gap_w)
