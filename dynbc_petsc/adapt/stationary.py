"""The loop of solve, estimate, mark and refine for a stationary problem."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..fem.discretisation import Discretisation, Fields
from ..fem.past import Initial
from ..fem.transfer import Carried
from ..mesh.forest.adaptor import Marks
from ..parallel.errors import SolverError
from ..parallel.star import release_garbage
from ..problem import Problem, as_coefficient
from ..solver.blocks import Layout
from ..solver.correcting import Accuracy
from ..solver.stages import Stage, StageSystem
from .errors import exact_errors, reference_errors
from .estimator import Estimate, estimate
from .refining import Refining, enough_accuracy
from .reporting import Reporter, heat_flows
from .residuals import Drive


def _solve(guess: Fields, accuracy: Accuracy) -> tuple[Stage, int, np.ndarray]:
    system = StageSystem(Layout(guess.on), np.zeros((1, 1)))
    (solved,) = system.solve([0.0], [guess], [0.0], accuracy)
    return solved, system.iterations, heat_flows(system, [solved], [1.0])


class StationaryLoop:
    """Holds one level at a time, so that its memory is free when the next is built. Collective."""

    def __init__(self, problem: Problem, reporter: Reporter) -> None:
        self.problem, self.reporter, self.refining = problem, reporter, Refining(problem.adapt, transient=False)
        self.level = 0

    def start(self, on: Discretisation) -> None:
        self.fields = Initial(self.problem.solution, 0.0).guess(on) if on.semilinear else Fields.zero(on)
        self._marks = self._solve_level(Accuracy())

    def resume(self, fields: Fields, state: dict) -> None:
        self.fields, self.level = fields, state["level"]
        states = fields.cellwise()
        sources = [
            equation.source.at(0.0, cellwise) for equation, cellwise in zip(fields.on.equations, states, strict=True)
        ]
        self.estimate = estimate(fields, 0.0, list(map(Drive, sources)), 0.0, self.problem.adapt)
        self._marks = self.refining.marks(fields.on, self.estimate, self.level, fields)

    def run(self) -> tuple[Fields, Estimate | None]:
        while self._marks is not None:
            self._marks = self._solve_level(self._refine(self._marks))
        if self.refining.shortfall:
            raise SolverError(self.refining.shortfall)
        if self.refining.remark:
            self.reporter.note(f"Refinement ends here: {self.refining.remark}.")
        return self.fields, self.estimate

    def _refine(self, marks: Sequence[Marks]) -> Accuracy:
        """Move the fields to the next level, and say how far to solve there."""
        on, value = self.fields.on, self.estimate.value
        pair, model, dofs, carried = on.pair, on.model, sum(on.counts), Carried.of(self.fields)
        del on, self.fields, self.estimate
        pair = pair.adapted(*marks)
        release_garbage(pair.comm)
        on = Discretisation(pair, model, self.problem.elements)
        self.fields, self.level = carried.onto(on), self.level + 1
        if self.problem.adapt.strategy != "doerfler":
            return Accuracy()
        expected = value * (dofs / sum(on.counts)) ** (on.bulk.degree / pair.bulk.dim)
        return enough_accuracy(on, expected, 0.0, 0.0, self.problem.adapt)

    def _solve_level(self, accuracy: Accuracy) -> Sequence[Marks] | None:
        fields, solution = self.fields, self.problem.solution
        solved, iterations, flows = _solve(fields, accuracy)
        release_garbage(fields.on.comm)
        self.estimate = estimate(fields, 0.0, list(map(Drive, solved.sources)), 0.0, self.problem.adapt)
        errors = {}
        if solution.exact is not None:
            errors = exact_errors(fields, as_coefficient(solution.exact, "solution.exact"), 0.0, with_multiplier=True)
        elif solution.reference:
            errors = reference_errors(fields, lambda guess: _solve(guess, Accuracy(1e-4, np.inf))[0].fields)
        marks = self.refining.marks(fields.on, self.estimate, self.level, fields)
        row = self.reporter.row(
            fields, self.estimate, step=0, t=0.0, level=self.level, iterations=iterations, flows=flows, errors=errors
        )
        self.reporter.send(self.level, 0.0, row, fields, self.estimate, marks is None, {"level": self.level})
        return marks
