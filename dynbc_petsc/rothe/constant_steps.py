"""Constant steps control no error in time, so a run with them is watched for steps that are far too long."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np

from ..adapt.estimator import in_energy_norm, largest_stiffness
from ..adapt.outcome import Outcome
from ..adapt.weighing import forget_weighing
from ..parallel.errors import SolverError
from ..parallel.reductions import largest, total
from .loop import Attempt, RotheLoop
from .oscillation import OscillationWatch
from .runs import LoopRunner
from .scouting import time_of_blow_up, with_long_steps
from .step_errors import time_errors
from .stepper import lags
from .variation import WeightedMeans

DWARFS = 10.0
"""The error in time is worth a warning when it is this many times that in space,"""
NOTICEABLE = 0.02
"""and this share of the solution's variation."""
LASTING_STEPS = 10
"""How many steps' errors are taken to add up with a one-stage method. The others' estimate is already high."""
ACCELERATION = 1.15
"""A growth of the increments by this factor, and faster each time, may be a blow-up."""
REAL_GROWTH = 0.02
"""But not while a step adds less than this share of the solution's size."""


class ConstantSteps(LoopRunner):
    def __init__(self, loop: RotheLoop) -> None:
        super().__init__(loop)
        self._warned = self._tried = False
        self._sizes: deque[float] = deque(maxlen=4)
        self._blow_up: float | None = None
        self._oscillation = OscillationWatch()

    def __iter__(self) -> Iterator[Outcome]:
        loop = self._loop
        while not loop.finished:
            if self._blow_up is not None and loop.control.next_step(loop.t).end >= self._blow_up:
                raise SolverError(
                    f"the solution blows up near t = {self._blow_up:.4g}: with automatic steps it has grown beyond all "
                    "bounds by then, and constant steps would pass over that"
                )
            loop.coarsen()
            attempt = self._stable_attempt()
            self._compare_errors(attempt)
            outcome = loop.accept(attempt)
            del attempt
            self._watch_growth()
            yield outcome
            del outcome
        if self._blow_up is not None:
            raise SolverError(f"the solution has blown up near t = {self._blow_up:.4g}, which the steps passed over")
        loop.raise_shortfall()

    def _stable_attempt(self) -> Attempt:
        loop = self._loop
        attempt = loop.attempt()
        if not (loop.method.explicit and lags(loop.discretisation) and self._oscillation.sees_growth(attempt.step)):
            return attempt
        loop.monitor.note(
            f"At t = {loop.t:.6g} the sources are too stiff to be explicit with this time.step, so they are implicit "
            "from here on."
        )
        loop.method.explicit = False
        del attempt
        return loop.attempt()

    def _compare_errors(self, attempt: Attempt) -> None:
        """In the steps 4, 16, 64 and so on, and in the last one."""
        loop, step, count = self._loop, attempt.step, self._loop.count + 1
        if self._warned or attempt.estimate is None or step.interval.grace:
            return
        if not (loop.control.finished(step.interval.end) or (count > 1 and count == 4 ** round(np.log2(count) / 2))):
            return
        forget_weighing(step.discretisation)  # It is cheap to make again, and the memory is at its peak here.
        last = step.stages[-1]
        means = WeightedMeans(last.state, last.coefficients)
        loop.variation.include(last.state, means)
        try:
            in_time = means.root_mean_squares(time_errors(loop.stepper, step)).max(axis=1)
        except SolverError:  # The data need not be defined at the start of a step.
            return
        if len(step.stages) == 1 and not step.formula.earlier:
            in_time *= min(count, LASTING_STEPS)
        share = loop.variation.relative(in_time)
        in_space = self._space_error(attempt)
        if share > NOTICEABLE and in_time.max() > DWARFS * in_space:
            self._warned = True
            loop.monitor.note(
                f"warning: at t = {step.interval.end:.6g} the error in time is about {in_time.max():.2g}, which dwarfs "
                f"that in space, at most about {in_space:.2g}. Shorten time.step, or give [accuracy] or time.tolerance"
            )

    def _space_error(self, attempt: Attempt) -> float:
        """As a root mean square, if all of the estimated energy were in the smoothest function."""
        assert attempt.estimate is not None
        loop, last = self._loop, attempt.step.stages[-1]
        discretisation, shift = last.state.discretisation, 1 / (loop.time.end - loop.time.start)
        energy = in_energy_norm(attempt.estimate.value, discretisation, largest_stiffness(last, shift), loop.settings)
        least_stiffness = 0.0
        for equation, coefficients in zip(discretisation.equations, last.coefficients, strict=True):
            diffusion, reaction = coefficients.step_means(shift)
            smoothest = (np.pi / discretisation.pair.bulk.diameter) ** 2
            least_stiffness += (smoothest * diffusion + np.abs(reaction)) @ equation.mesh.volumes
        return energy / np.sqrt(total(discretisation.comm, least_stiffness) or 1)

    def _watch_growth(self) -> None:
        loop = self._loop
        if self._tried or loop.discretisation.is_linear:
            return
        self._sizes.append(largest(loop.discretisation.comm, np.abs(loop.state.values).max(initial=0)))
        gains = np.diff(self._sizes)
        if len(gains) < 3 or gains.min() <= 0 or gains[2] < REAL_GROWTH * self._sizes[-1]:
            return
        if gains[2] / gains[1] > gains[1] / gains[0] > ACCELERATION:
            careful = with_long_steps(loop, 0.01)
            careful.start(loop.discretisation)
            self._tried, self._blow_up = True, time_of_blow_up(careful, self._sizes[-1])
