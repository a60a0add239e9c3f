import cvxpy as cp
import numpy as np
import pytest

from feederflex import solving
from feederflex.errors import SolverError
from feederflex.scenario import load_study
from feederflex.schemes.envelope.home_problems import offer_data, offer_program
from feederflex.schemes.envelope.settings import HemsWeights
from feederflex.solving import Program, solve, solve_each, take

SOLVERS = pytest.mark.parametrize("solver", ["ecos", "clarabel"])


def nearest_below(data):
    x = cp.Variable(data["wish"].shape)
    constraints = {"cap": cp.multiply(data["scale"], x) <= 1, "floor": x >= data["floor"]}
    return Program(cp.sum_squares(x - data["wish"]), constraints, {"x": x})


def cases(floor=-9.0):
    rng = np.random.default_rng(0)
    return {"wish": rng.normal(size=(5, 3)), "scale": rng.uniform(1, 3, (5, 3)), "floor": floor}


@SOLVERS
def test_each_home_gets_its_closed_form_whoever_is_solved_with_it(solver):
    data = cases()
    found = solve_each(nearest_below, data, solver, "it", "abcde")["x"]
    assert found == pytest.approx(np.minimum(data["wish"], 1 / data["scale"]), abs=2e-3)
    assert (solve_each(nearest_below, take(data, [3]), solver, "it", "d")["x"] == found[3]).all()


@SOLVERS
@pytest.mark.parametrize("guarantee", [True, False])
def test_the_compiled_offer_has_the_optimum_that_cvxpy_finds_afresh(solver, guarantee):
    homes = load_study("ieee37-envelope", ["homes.count=2", "homes.ev.share=1"]).truth()
    ((cohort, devices),) = homes.models(4, 5, homes.initial(), guarantee)
    data = offer_data(devices, np.full((2, 5), 0.1), 0.25, HemsWeights(), guarantee)
    compiled = solve_each(offer_program, data, solver, "it", cohort.names)["cost"]
    afresh = offer_program(take(data, [1])).problem().solve(solver="CLARABEL")
    assert compiled[1] == pytest.approx(afresh, rel=1e-5)


@SOLVERS
def test_a_problem_with_no_solution_names_the_home(solver):
    with pytest.raises(SolverError, match=r"the plan of home a has no solution.*infeasible"):
        solve_each(nearest_below, cases(floor=5.0), solver, "the plan", "abcde")


def test_a_solver_that_fails_is_replaced_and_reported(monkeypatch, caplog):
    monkeypatch.setitem(solving._OPTIONS, "ecos", {"max_iters": 1})
    data = cases()
    found = solve(nearest_below(data), "ecos", "the plan")["x"]
    assert found == pytest.approx(np.minimum(data["wish"], 1 / data["scale"]), abs=2e-3)
    assert "the plan: ecos reports" in caplog.text
