"""Faqiry et al. (2019): a DSO prices each phase of each node, and homes answer with a range."""

from feederflex.grid.placement import resolve
from feederflex.grid.points import legs
from feederflex.messages import (
    FeederOrders,
    HomeRecord,
    HomeState,
    Positions,
    Prediction,
    Record,
    Setpoints,
)
from feederflex.schemes.common.scheme import Role, Scheme
from feederflex.schemes.common.view import model_problems
from feederflex.schemes.market import charts, outcome, records
from feederflex.schemes.market.hems import RANGE_COLUMNS
from feederflex.schemes.market.levers import bid_shares
from feederflex.schemes.market.messages import Allocation, Demand, Intent, Prices
from feederflex.schemes.market.settings import Market
from feederflex.study import Study

_ROLES = (
    Role(
        "hems",
        sends=(Demand, Intent, Setpoints, HomeRecord),
        receives=(HomeState, Prices, Allocation),
        sharded=True,
    ),
    Role(
        "dso",
        sends=(Prices, Allocation, FeederOrders, Prediction, HomeRecord, Record),
        receives=(Demand, Intent, Positions),
    ),
)


def _check(study: Study) -> list[str]:
    market, problems = study.settings(Market), []
    for number, bid in enumerate(market.bids):
        try:
            resolve(study.feeder, bid.point)
        except ValueError as error:
            problems.append(f"market.bids[{number}].point: {error}")
        if bid.price_per_kwh > market.lost_load_per_kwh:
            problems.append(f"market.bids[{number}].price_per_kwh: it is above lost_load_per_kwh")
    if (dearest := study.timeline.price_per_kwh.max()) >= market.lost_load_per_kwh:
        problems.append(
            f"market.lost_load_per_kwh: the wholesale price reaches {dearest:g} per kWh, at which"
            " all load would be shed; raise it"
        )
    return problems or _bid_problems(study) or model_problems(study)


def _bid_problems(study: Study) -> list[str]:
    places = {f"the homes at {point}": legs(point) for point in study.roster.points}
    for site in study.feeder.sites:
        for load in site.loads:
            places.setdefault(f"load {load}", []).append(site.point)
    shares = bid_shares(study, list(places.values()))
    problems = [
        f"market.bids[{number}].point: no load or home is connected there"
        for number, row in enumerate(shares)
        if not row.any()
    ]
    return problems + [
        f"market.bids: the shares for {place} add up to {total:g}, which is more than 1"
        for place, total in zip(places, shares.sum(axis=0), strict=True)
        if total > 1 + 1e-9
    ]


SCHEME = Scheme(
    summary="A DSO prices each phase of each node. Homes answer with a range of demand.",
    settings=Market,
    roles=lambda study: _ROLES,
    check=_check,
    head_columns=records.HEAD_COLUMNS,
    home_columns=(*records.HOME_COLUMNS, *RANGE_COLUMNS),
    tables=records.TABLES,
    details=outcome.details,
    findings=outcome.findings,
    charts=charts.charts,
)
