"""RSiena's reference files as jaxnet's data and arguments."""

import numpy as np
import pandas as pd

import jaxnet as jn


def panel(shared, reference):
    data = reference["data"]
    folder = shared.folder(data["name"])
    found = jn.read_panel(
        {"friendship": folder / "edges.csv"},
        folder / "nodes.csv",
        directed="symmetrised" not in data,
        waves=data["waves"],
        group="school" if "groups" in data else None,
    )
    if "covariates" not in data:
        return found
    ids = np.arange(1, 51)
    w = (3 * ids[:, None] + 7 * ids + ids[:, None] * ids) % 5
    return found.with_columns({"smoke1": found.nodes["smoke_1"]}).with_dyads(w=w)


def arguments(reference):
    formulas = {}
    for row in reference["effects"]:
        if row["short_name"] != "Rate":
            given = [repr(row["covariate"])] if "covariate" in row else []
            if "c" in getattr(jn.effects, row["short_name"]).definition.signature.parameters:
                given.append(str(row["internal_parameter"]))
            text = f"{row['short_name']}({', '.join(given)})"
            plain = row["type"] in ("eval", "rate")
            formulas.setdefault(row["dependent"], []).append(
                text if plain else f"{row['type']}({text})"
            )
    joined = {name: " + ".join(effects) for name, effects in formulas.items()}
    model_type = reference.get("options", {}).get("modelType")
    return {"network": joined.pop("friendship"), "behavior": joined, "model_type": model_type}


def table(reference):
    """In the order of `Fit.summary`."""
    rows = pd.DataFrame(reference["effects"])
    rows["order"] = 2 * (rows["dependent"] != "friendship") + (rows["short_name"] != "Rate")
    rows = rows.sort_values("order", kind="stable")
    rates = reference.get("conditional_rates")
    return pd.concat([pd.DataFrame(rates), rows]) if rates else rows
