"""The DSO's rows of the results, for one step."""

from typing import Any

import numpy as np

from feederflex.messages import HomeRecord, Record
from feederflex.schemes.market.clearing import COMPONENTS, Result
from feederflex.schemes.market.dso import Dso
from feederflex.schemes.market.levers import Use


def _floats(*names: str) -> dict[str, type]:
    return dict.fromkeys(names, float)


HOME_COLUMNS = (
    *("p_preferred_kw", "price_lower_per_kwh", "price_upper_per_kwh"),
    *("price_per_kwh", "price_per_kvarh"),
)
HEAD_COLUMNS = ("loss_avoided_kw",)
TABLES: dict[str, dict[str, type]] = {
    "prices": {"step": int, "stage": int, "point": str, "kind": str}
    | _floats(*COMPONENTS, "total"),
    "binding": {"step": int, "stage": int, "limit": str, "kind": str, "dual": float},
    "nodes": {"step": int, "point": str}
    | _floats("p_preferred_kw", "p_min_kw", "p_max_kw", "p_dispatch_kw"),
    "before": {"step": int, "kind": str, "name": str, "value": float},
    "clearing": {"step": int, "widened": bool}
    | _floats("unserved_kw", "uncleared_kw", "generation_kw", "other_load_kw")
    | _floats("other_loads_pay", "generators_earn"),
}


def home_record(dso: Dso) -> HomeRecord:
    final, price = dso.final, dso.at_homes(dso.final.result.total)
    columns = {
        "p_preferred_kw": dso.answered.p_kw,
        "p_offer_min_kw": final.demand.p_min_kw,
        "p_offer_max_kw": final.demand.p_max_kw,
        "p_max_kw": final.allocation.p_kw,
        "price_lower_per_kwh": dso.prices.lower_per_kwh,
        "price_upper_per_kwh": dso.prices.upper_per_kwh,
        "price_per_kwh": price.real,
        "price_per_kvarh": price.imag,
    }
    if dso.study.scenario.control.guarantee:
        columns["p_min_kw"] = final.allocation.p_kw
    return HomeRecord(homes=final.allocation.homes, columns=columns)


def record(dso: Dso) -> Record:
    """`before` is the AC flow if homes draw what they prefer, and the DSO does nothing."""
    view, final, model = dso.view, dso.final, dso.study.feeder
    stages = {1: dso.priced, 2: final.result}
    tables: dict[str, Any] = {"prices": _prices(view.points, stages), "nodes": _nodes(dso)}
    binding = [(stage, *row[1:]) for stage, result in stages.items() for row in result.binding]
    names = ("stage", "limit", "kind", "dual")
    tables["binding"] = {name: [row[k] for row in binding] for k, name in enumerate(names)}

    served, view.served = view.served, np.ones_like(view.served)
    before = view.ac(dso.step, dso.answered.p_kw + 1j * dso.answered.q_kvar)
    avoided_kw = np.full(4, np.nan)
    if before is not None:
        avoided_kw = np.append(before.losses_kw, view.phase_losses_kw(before))
        tables["before"] = {
            "kind": ["v_pu"] * len(model.points) + ["loading"] * len(model.branches),
            "name": [*model.points, *model.branch_names],
            "value": [*before.v_pu.tolist(), *(np.abs(before.current_a) / model.limit_a).tolist()],
        }
    view.served = served
    after = view.ac(dso.step, final.kva)
    avoided_kw -= np.append(after.losses_kw, view.phase_losses_kw(after)) if after else np.nan
    tables["clearing"] = {name: [value] for name, value in _clearing(dso).items()}
    head = {
        f"loss_avoided_kw{phase}": None if np.isnan(kw) else kw
        for phase, kw in zip(("", "_1", "_2", "_3"), avoided_kw.tolist(), strict=True)
    }
    return Record(head=head, tables=tables)


def _prices(points: tuple[str, ...], stages: dict[int, Result]) -> dict[str, list[Any]]:
    """The imbalance limit's price is part of energy: it is the price of a phase at the source."""
    rows: dict[str, list[Any]] = {name: [] for name in TABLES["prices"] if name != "step"}
    for stage, result in stages.items():
        prices = result.prices | {"total": result.total}
        prices["energy"] = prices["energy"] + prices.pop("imbalance")
        for kind, part in (("p", np.real), ("q", np.imag)):
            rows["stage"] += [stage] * len(points)
            rows["kind"] += [kind] * len(points)
            rows["point"] += points
            for name, price in prices.items():
                rows[name] += part(price).tolist()
    return rows


def _nodes(dso: Dso) -> dict[str, list[Any]]:
    view, final = dso.view, dso.final
    nodes = np.unique(view.column[: len(dso.study.roster)])
    columns = {
        "p_preferred_kw": view.by_node(dso.answered.p_kw)[nodes],
        "p_min_kw": view.by_node(final.demand.p_min_kw)[nodes],
        "p_max_kw": view.by_node(final.demand.p_max_kw)[nodes],
        "p_dispatch_kw": view.by_node(final.demand.p_kw)[nodes] + final.result.handles[nodes],
    }
    return {"point": [view.nodes[k] for k in nodes]} | {k: v.tolist() for k, v in columns.items()}


def _clearing(dso: Dso) -> dict[str, Any]:
    """The feeder's own loads are settled on the view's last AC solution."""
    view, final, hours = dso.view, dso.final, dso.study.scenario.time.step_hours
    total, others = final.result.total, view.other_draws(final.kva)
    price = dict(zip(view.points, total.tolist(), strict=True))
    wholesale = complex(final.result.prices["energy"][0])
    pay = sum((price.get(p, wholesale).conjugate() * kva).real for p, kva in others.items())
    homes = len(dso.study.roster)
    at_units = (view.to_points.T @ total)[view.column[homes:]]
    return {
        "widened": final.demand is not dso.answered,
        "unserved_kw": final.total_kw(Use.SHED),
        "uncleared_kw": final.total_kw(Use.UNCLEARED),
        "generation_kw": final.total_kw(Use.GENERATED),
        "other_load_kw": float(sum(others.values()).real),
        "other_loads_pay": float(pay * hours),
        "generators_earn": float(-np.vdot(at_units, final.kva[homes:]).real * hours),
    }
