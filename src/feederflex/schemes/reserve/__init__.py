"""Chen et al. (2019): offer the grid an interval, and deliver any trajectory inside it."""

from feederflex.messages import HomeRecord, HomeState, Positions, Prediction, Record, Setpoints
from feederflex.schemes.common.head import per_phase_problems
from feederflex.schemes.common.scheme import Role, Scheme
from feederflex.schemes.common.view import model_problems
from feederflex.schemes.reserve import outcome
from feederflex.schemes.reserve.messages import Answer, Call, Command, Reservation, Terms
from feederflex.schemes.reserve.settings import Reserve
from feederflex.study import Study


def _roles(study: Study) -> list[Role]:
    """A central operator holds every site's model, so it needs no `hems`."""
    grid = Role("grid", sends=(Terms, Command, Record), receives=(Reservation,))
    sends, receives = (Reservation, Prediction, Record, HomeRecord), (Positions, Terms, Command)
    if study.settings(Reserve).method == "central":
        return [Role("dso", (*sends, Setpoints), (*receives, HomeState)), grid]
    return [
        Role("hems", (Answer, Setpoints, HomeRecord), (HomeState, Call), sharded=True),
        Role("dso", (*sends, Call), (*receives, Answer)),
        grid,
    ]


def _check(study: Study) -> list[str]:
    steps, horizon = study.settings(Reserve).dispatch_steps, study.scenario.time.horizon_steps
    if steps > horizon:
        return [f"reserve.dispatch_steps: {steps} is more than time.horizon_steps ({horizon})"]
    return model_problems(study) or per_phase_problems(study)


SCHEME = Scheme(
    summary="An operator offers the grid an interval of power, and delivers any command in it.",
    settings=Reserve,
    roles=_roles,
    check=_check,
    widths=lambda study: dict.fromkeys(
        (Reservation, Command), 3 if study.scenario.grid.per_phase else 1
    ),
    variants={"distributed": "reserve.method=pcpm"},
    head_columns=("p_maximal_min_kw", "p_maximal_max_kw"),
    home_columns=("device_cost",),
    tables={
        "rewards": {"step": int, "reward_up": float, "reward_down": float},
        "passes": {"step": int, "problem": str, "rows": int, "excess": float},
        "rounds": {"step": int, "problem": str, "round": int}
        | {"primal_residual": float, "dual_residual": float},
    },
    details=outcome.details,
    findings=outcome.findings,
    charts=outcome.charts,
)
