"""What a market study adds to the summary: what was not served, and the settlement."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from feederflex.schemes.common.scheme import Tables
from feederflex.schemes.market.settings import Market
from feederflex.study import Study

_OVER_CAP_KW = 0.01


def home_bills(study: Study, tables: Tables) -> pd.DataFrame:
    """Each home pays stage two's prices at its point, on what its meter shows."""
    columns = ["home", "point", "p_kw", "q_kvar", "price_per_kwh", "price_per_kvarh"]
    homes, hours = tables("homes", columns), study.scenario.time.step_hours
    homes["energy_kwh"] = homes.p_kw * hours
    homes["pays"] = homes.energy_kwh * homes.price_per_kwh
    homes["pays"] += homes.q_kvar * hours * homes.price_per_kvarh
    return homes.groupby(["home", "point"], sort=False)[["energy_kwh", "pays"]].sum().reset_index()


def settlement(study: Study, tables: Tables) -> dict[str, Any]:
    head, clearing, bills = tables("head"), tables("clearing"), home_bills(study, tables)
    upstream = head.p_kw * tables("inputs").price_per_kwh
    upstream += head.q_kvar * study.settings(Market).reactive_per_kvarh
    sums = {
        "homes_pay": bills.pays.sum(),
        "other_loads_pay": clearing.other_loads_pay.sum(),
        "generators_earn": clearing.generators_earn.sum(),
        "upstream_cost": upstream.sum() * study.scenario.time.step_hours,
    }
    taken = sums["homes_pay"] + sums["other_loads_pay"]
    return sums | {
        "surplus": taken - sums["generators_earn"] - sums["upstream_cost"],
        "by_home": dict(zip(bills.home, bills.pays, strict=True)),
    }


def details(study: Study, tables: Tables) -> dict[str, Any]:
    hours, market = study.scenario.time.step_hours, study.settings(Market)
    clearing, head, binding = tables("clearing"), tables("head"), tables("binding")
    homes = tables("homes", ["p_kw", "p_max_kw", "p_preferred_kw", "dwellings", "overridden"])
    over = homes.p_kw - homes.p_max_kw > _OVER_CAP_KW * homes.dwellings
    found = {
        "unserved_kwh": round(clearing.unserved_kw.sum() * hours, 6),
        "uncleared_kwh": round(clearing.uncleared_kw.sum() * hours, 6),
        "generation_kwh": clearing.generation_kw.sum() * hours,
        "flexibility_kwh": (homes.p_preferred_kw - homes.p_max_kw).abs().sum() * hours,
        "loss_avoided_kwh": head.loss_avoided_kw.sum() * hours,
        "steps_constrained": binding.step[binding.stage == 1].nunique(),
        "steps_widened": clearing.widened.sum(),
        "over_cap": over.sum(),
        "over_cap_by_backstop": (over & (homes.overridden > 0)).sum(),
    }
    for power, unit, limit in (
        ("p", "kw", market.imbalance_kw),
        ("q", "kvar", market.imbalance_kvar),
    ):
        gaps = np.ptp(head[[f"{power}_{unit}_{phase}" for phase in (1, 2, 3)]].to_numpy(), axis=1)
        found[f"imbalance_max_{unit}"] = gaps.max()
        found[f"steps_over_imbalance_{unit}"] = 0 if limit is None else (gaps > 1.01 * limit).sum()
    return found | {"settlement": settlement(study, tables)}


def findings(details: Mapping[str, Any]) -> list[str]:
    """The verdict's first sentence already has `unserved_kwh` and `uncleared_kwh`."""
    words = [
        f"Limits had a price in stage one of {details['steps_constrained']:,} of the steps, and"
        f" homes moved {details['flexibility_kwh']:,.1f} kWh from what they preferred."
    ]
    for unit, label in (("kw", "kW"), ("kvar", "kvar")):
        if steps := details[f"steps_over_imbalance_{unit}"]:
            words.append(
                f"The substation passed market.imbalance_{unit} in {steps:,} of the steps: its"
                f" phases differed by up to {details[f'imbalance_max_{unit}']:,.1f} {label}."
            )
    if details["over_cap"]:
        words.append(
            f"Homes drew more than their cap in {details['over_cap']:,} of their steps. A comfort"
            f" backstop acted in {details['over_cap_by_backstop']:,} of those."
        )
    money = details["settlement"]
    units = f" and generators {money['generators_earn']:,.2f}" if money["generators_earn"] else ""
    words.append(
        f"Homes paid {money['homes_pay']:,.2f} and other loads {money['other_loads_pay']:,.2f}."
        f" The DSO paid {money['upstream_cost']:,.2f} upstream{units}, which leaves a surplus of"
        f" {money['surplus']:,.2f}."
    )
    return words
