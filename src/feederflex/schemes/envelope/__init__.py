"""Utkarsh et al. (2020): homes offer bands, and aggregators make them safe and meet a request."""

from feederflex.messages import (
    HomeRecord,
    HomeState,
    Message,
    Positions,
    Prediction,
    Record,
    Setpoints,
)
from feederflex.schemes.common.head import per_phase_problems
from feederflex.schemes.common.scheme import Role, Scheme
from feederflex.schemes.common.view import model_problems
from feederflex.schemes.envelope import outcome
from feederflex.schemes.envelope.messages import (
    Dispatch,
    Interval,
    Offer,
    Preference,
    Proposal,
    Request,
    Schedule,
)
from feederflex.schemes.envelope.settings import Envelope, communities
from feederflex.study import Study


def _roles(study: Study) -> list[Role]:
    count = len(communities(study))
    among = (Proposal,) if count > 1 else ()
    return [
        Role("hems", sends=(Offer, Setpoints), receives=(HomeState, Dispatch), sharded=True),
        Role(
            "aggregator",
            sends=(Preference, *among, Interval, Dispatch, Prediction, HomeRecord),
            receives=(Offer, Positions, Schedule, *among, Request),
            copies=count,
        ),
        Role("grid", sends=(Schedule, Request, Record), receives=(Preference, Interval)),
    ]


def _check(study: Study) -> list[str]:
    if not all(len(homes) for homes in communities(study)):
        return [f"envelope.communities: there are only {len(study.roster)} homes"]
    return model_problems(study) or per_phase_problems(study)


def _widths(study: Study) -> dict[type[Message], int]:
    channels = 6 if study.scenario.grid.per_phase else 2
    kinds: tuple[type[Message], ...] = (Preference, Schedule, Interval, Request)
    return {Offer: study.scenario.time.horizon_steps, **dict.fromkeys(kinds, channels)}


SCHEME = Scheme(
    summary="Homes offer bands of power. An aggregator makes them safe, and meets a grid request.",
    settings=Envelope,
    roles=_roles,
    check=_check,
    widths=_widths,
    variants={"communities": "envelope.communities=2"},
    head_columns=("p_preferred_kw", "q_preferred_kvar", "p_schedule_kw", "q_schedule_kvar"),
    home_columns=("p_preferred_kw", "p_nominal_kw", "q_offer_min_kvar", "q_offer_max_kvar"),
    details=outcome.details,
    findings=outcome.findings,
    charts=outcome.charts,
)
