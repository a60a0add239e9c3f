"""The envelope scheme in one process: the product's way without HELICS, and the plain way.

The plain way builds each of the four problems afresh in cvxpy and solves it with ECOS, home by
home, with every voltage row in every step of the horizon. It is given an easier job than the
product: it has no branch limits, and solves each problem once, with no AC correction.
"""

import time
from collections import Counter
from contextlib import contextmanager
from unittest import mock

import numpy as np

from feederflex.plant import FeederPlant, HomesPlant
from feederflex.schemes.common.rows import Cuts
from feederflex.schemes.envelope import hems, transmission
from feederflex.schemes.envelope.aggregator import Aggregator
from feederflex.schemes.envelope.community_problems import dispatch_program, grant_program
from feederflex.schemes.envelope.messages import Dispatch, Interval
from feederflex.solving import solve, take


def afresh(build, data, solver, what, names):
    answers = [solve(build(take(data, [home])), "ecos", what) for home in range(len(names))]
    return {key: np.concatenate([np.atleast_1d(a[key]) for a in answers]) for key in answers[0]}


class PlainAggregator(Aggregator):
    def grant(self, schedule):
        self._gaps, rows = schedule.head - self._head_preferred, self.guard.rows
        every, steps = np.arange(2 * self.view.limits.points), []
        for ahead, flow in enumerate([self.guard.flow(self.preferred[0]), *self._later]):
            offer, room = self.offers[ahead], np.maximum(-rows.values(flow)[every], 0)
            cuts = Cuts(rows.matrix(every, offer, sparse=False), self.preferred[ahead], room)
            steps.append(self._own_step(ahead, offer, cuts))
        widest = self._community.steers @ self.offers[0].width
        found = solve(grant_program(self._community, steps, widest), "ecos", "(10)")
        low, high, nominal = self._pooled(
            [found[f"{end}[0]"] for end in ("low", "high", "nominal")]
        )
        self.bands, self._cuts = (
            type(self.offers[0])(low, high, self.offers[0].shear),
            steps[0].cuts,
        )
        return Interval(
            low=self._linear(low), nominal=self._linear(nominal), high=self._linear(high)
        )

    def dispatch(self, request):
        target = request.head - self._head_preferred[0] + self.head.slopes @ self.preferred[0]
        program = dispatch_program(
            self._community, self.bands, self.preferred[0], target, self._cuts
        )
        (self.point,) = self._pooled([solve(program, "ecos", "(11)")["point"]])
        kva = self.bands.kva(self.point)
        return Dispatch(homes=self._names, p_kw=kva.real, q_kvar=kva.imag)

    def _linear(self, point):
        return self._head_preferred[0] + self.head.slopes @ (point - self.preferred[0])


def seconds_by_part(study, plain):
    """For each step, the seconds that each part takes."""
    homes, feeder = HomesPlant(study), FeederPlant(study)
    optimiser = hems.Hems(study, study.truth().homes)
    aggregator = (PlainAggregator if plain else Aggregator)(study)
    steps = []

    @contextmanager
    def timed(part):
        started = time.perf_counter()
        yield
        steps[-1][part] += time.perf_counter() - started

    with mock.patch.object(hems, "solve_each", afresh if plain else hems.solve_each):
        for step in range(study.scenario.time.steps):
            steps.append(Counter())
            with timed("physics and AC"):
                positions = feeder.settle(step, homes.state)
            with timed("hems"):
                offer = optimiser.offer(step, homes.state)
            with timed("aggregator"):
                preference = aggregator.prefer(step, offer, positions)
                interval = aggregator.grant(transmission.advance_schedule(study, preference))
                dispatch = aggregator.dispatch(transmission.request(study, step, interval))
                aggregator.prediction()
            with timed("hems"):
                setpoints = optimiser.split(dispatch)
            with timed("physics and AC"):
                feeder.solve(homes.run(step, setpoints))
    return steps, [
        homes.state,
        offer,
        dispatch,
        setpoints,
        aggregator.record() if not plain else None,
    ]
