"""Algorithm 3.1 of Chen and Goldfarb."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from pyomo_lop.arrays import SparseMatrix, norm
from pyomo_lop.methods.interior.loop import barrier_iterates
from pyomo_lop.methods.interior.run import Restart, Run
from pyomo_lop.methods.l2ipm.merit import Domain, Merit
from pyomo_lop.methods.l2ipm.newton import NewtonSystem, is_safe_correction
from pyomo_lop.methods.l2ipm.parameters import Parameters
from pyomo_lop.methods.l2ipm.penalty import Penalty
from pyomo_lop.methods.l2ipm.safeguards import Safeguards
from pyomo_lop.methods.l2ipm.search import SOLVED_WITHIN, Move, Search
from pyomo_lop.methods.l2ipm.state import first_state, residual
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem

# With no objective to weigh against, a small penalty only lets the barrier pull away from the solution.
_PENALTY_WITHOUT_OBJECTIVE = 1e10


def iterates(problem: Problem, options: Options) -> Iterator[Iterate]:
    parameters = options.parameters(Parameters)
    return barrier_iterates(_L2Penalty, problem, options, parameters.mu_init, parameters.bound_push)


class _L2Penalty:
    def __init__(self, run: Run) -> None:
        problem, options = run.scaled.problem, run.options
        parameters = options.parameters(Parameters)
        if not problem.has_objective:
            parameters = replace(parameters, r0=options.method_settings.get("r0", _PENALTY_WITHOUT_OBJECTIVE))
        self._kkt, self._parameters, self._tol, self.tau = run.kkt, parameters, options.tol, run.tau
        self._domain = Domain(problem, keeps_rows=parameters.variant == "quasi_feasible")
        self.state = state = first_state(self._domain, run)
        self._penalty = Penalty(
            parameters, norm(state.y[problem.equalities] if problem.start_duals is None else state.y)
        )
        self._schedule = run.schedule(parameters.gamma, SOLVED_WITHIN)
        self._search = Search(self._domain, parameters, state.point.violation)
        self._safeguards = Safeguards(options.tol)
        self._move: Move | None = None
        self._may_lower_mu, self._is_solved = True, False

    def advance(self, hessian: SparseMatrix | None, least_shift: float) -> Restart | None:
        state = self.state
        if self._may_lower_mu:
            self._lower_mu()
        merit = Merit(self.tau, self._penalty.r)
        system = NewtonSystem(self._kkt, self._domain, state, hessian, merit, least_shift)
        self._move = move = self._step(system, merit)
        # After a short step or a rise of r, small residuals do not mean that the minimiser is near.
        self._may_lower_mu = move is not None and move.length >= 0.5 and self._penalty.r == merit.r
        if move:
            self.state, self._is_solved = move.state, move.solves and not least_shift
        return self.remedy() if self._safeguards.is_stuck(state.point, move, merit) else None

    def _lower_mu(self) -> None:
        state, previous = self.state, self.tau
        error = residual(state)[0]
        self.tau = self._schedule.lowered(previous, error, state.u * state.point.gaps, self._is_solved)
        if self.tau < previous:
            self._penalty.relax(norm(state.y))

    def _step(self, system: NewtonSystem, merit: Merit) -> Move | None:
        """Steps 3 to 7. None if no point along the step lowers the merit function."""
        step = plain = system.step(corrected=False)
        if self._parameters.corrections:
            corrected = system.step(corrected=True)
            if not system.is_shifted and (move := self._search.shortcut(self.state, corrected, merit)):
                return move
            if is_safe_correction(corrected, plain, self._parameters):
                step = corrected
        self._penalty.update(self.state.point.gaps, plain, merit.mu)
        return self._search.backtrack(self.state, system, step, merit)

    def remedy(self) -> Restart:
        violation = norm(self._domain.problem.violation(self.state.point.rows))
        return Restart.RESTORATION if violation > 10 * self._tol else Restart.COLD

    @property
    def has_moved(self) -> bool:
        return self._move is not None

    def log_columns(self) -> dict[str, float]:
        length = self._move.length if self._move else 0.0
        return {"mu": self.tau, "r": self._penalty.r, "shift": self._kkt.shift, "step": length}
