"""What a consensus study adds to the summary and the verdict."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from feederflex.schemes.common.scheme import Tables
from feederflex.schemes.consensus.groups import grouping
from feederflex.schemes.consensus.records import unmet_words
from feederflex.schemes.consensus.settings import AGREED, CENTRAL, METHODS, SELFISH, Consensus
from feederflex.study import Study

_MOST_CAPS = 3
# A cap counts as broken beyond this share, which is more than the solvers' rounding.
_CAP_ROUNDING = 1e-4


def methods(study: Study, tables: Tables) -> dict[str, dict[str, Any]]:
    """Each method's plan in figures. Those at the head are from the society's AC model."""
    hours, groups = study.scenario.time.step_hours, grouping(study)
    plans, sums, costs, days = (tables(name) for name in ("methods", "groups", "costs", "days"))
    tariff = plans[plans.method == SELFISH].price_per_kwh.to_numpy()
    sums = sums.assign(cap_kw=sums.group.map(dict(zip(groups.names, groups.cap_kw, strict=True))))
    society_cap_kw = study.settings(Consensus).society.cap_kw or np.inf
    found = {}
    for method in (name for name in METHODS if (plans.method == name).any()):
        plan, own, cost, day = (t[t.method == method] for t in (plans, sums, costs, days))
        solved, peak_kw = plan.head_kw.notna().all(), plan.head_kw.max()
        over = own.p_kw.abs() > own.cap_kw * (1 + _CAP_ROUNDING)
        found[method] = {
            "load_factor": plan.head_kw.mean() / peak_kw if solved and peak_kw > 0 else None,
            "peak_kw": peak_kw if solved else None,
            "society_peak_kw": plan.p_kw.abs().max(),
            "group_peak_kw": own.p_kw.abs().max(),
            "energy_kwh": plan.p_kw.sum() * hours,
            "cost": (plan.p_kw * tariff).sum() * hours,
            "cost_at_own_price": (plan.p_kw * plan.price_per_kwh).sum() * hours,
            "discomfort": cost.discomfort.sum(),
            "objective": cost.own_cost.sum() + day.shared_cost.sum(),
            "society_cap_held": bool(plan.p_kw.abs().max() <= society_cap_kw * (1 + _CAP_ROUNDING)),
            "groups_over_cap": own[over].group.nunique(),
            "limits_broken": int(plan.limits_broken.sum()) if solved else None,
            "rounds": int(day.rounds.sum()),
            "seconds": day.seconds.sum(),
            "converged": bool(day.converged.dropna().all()),
        }
    return found


def details(study: Study, tables: Tables) -> dict[str, Any]:
    compared, days, shares = methods(study, tables), tables("days"), tables("shares")
    agreed, central = days[days.method == AGREED], days[days.method == CENTRAL]
    best = central.central_objective.sum() if len(central) == len(agreed) else None
    unmet = tables("unmet_caps").groupby(["level", "name"], sort=False)[["cap_kw", "tightest_kw"]]
    return {
        "groups": len(grouping(study).names),
        **{key: compared[AGREED][key] for key in ("rounds", "seconds", "converged", "objective")},
        "ac_checks": int(agreed.ac_checks.sum()),
        "central_objective": best,
        "central_gap": (compared[AGREED]["objective"] - best) / abs(best) if best else None,
        "cost_change": compared[AGREED]["cost"] - compared[SELFISH]["cost"],
        "gain": agreed.gain.sum(),
        "paid": shares.payment.sum(),
        "negative_shares": int(((shares.group_share < 0) | (shares.share_in_group < 0)).sum()),
        "unmet_caps": unmet.max().reset_index().to_dict("records"),
        "methods": compared,
    }


def findings(details: Mapping[str, Any]) -> list[str]:
    before, after = details["methods"][SELFISH], details["methods"][AGREED]
    rounds = f"{details['rounds']:,} round{'s' * (details['rounds'] != 1)}"
    gap = details["central_gap"]
    words = [
        (
            f"The homes agreed in {rounds}"
            if details["converged"]
            else f"There was no agreement after {rounds}"
        )
        + ("." if gap is None else f", {abs(gap):.3%} from the central objective.")
    ]
    change = f"the homes' bill from {before['cost']:,.2f} to {after['cost']:,.2f}"
    if min(before["load_factor"] or 0, after["load_factor"] or 0) > 0:
        change = (
            f"the load factor at the head from {before['load_factor']:.2f} to"
            f" {after['load_factor']:.2f}, and {change}"
        )
    words.append(
        f"The plan takes the society's peak from {before['society_peak_kw']:,.0f} to"
        f" {after['society_peak_kw']:,.0f} kW, {change}."
    )
    gain, unmet = round(details["gain"], 2) + 0, details["unmet_caps"]
    words.append(
        f"The gain to share is {gain:,.2f}."
        if gain > 0
        else f"There is no gain to share ({gain:,.2f}), so nobody is paid or charged."
    )
    words += [unmet_words(**cap) for cap in unmet[:_MOST_CAPS]]
    if len(unmet) > _MOST_CAPS:
        words.append(f"The table unmet_caps lists all {len(unmet):,} caps that cannot be met.")
    if not unmet and (after["groups_over_cap"] or not after["society_cap_held"]):
        words.append("The plan passes a cap.")
    return words
