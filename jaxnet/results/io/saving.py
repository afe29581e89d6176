"""What a saved fit holds."""

import dataclasses
import os

import xarray as xr

from jaxnet.results.fit import Fit
from jaxnet.results.io import storage, symbolic
from jaxnet.results.posterior import groups_of


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """See `Fit.save`. The draws stand once, in ArviZ's groups."""
    family, labels = fit._family, fit._family.labels
    fields = {x.name: getattr(fit, x.name) for x in dataclasses.fields(fit)}
    del fields["idata"], fields["_family"]
    fields["priors"] = symbolic.storable(fit.priors)
    if fit.idata is None:
        table = fit.summary()
        columns = {name: ("parameter", table[name].to_numpy()) for name in table}
        groups = {"estimates": xr.Dataset(columns, {"parameter": list(table.index)})}
    else:
        groups, fields["_draws"] = groups_of(fit.idata), {}
    named = labels and {name: x for name, x in vars(labels).items() if name != "network"}
    payload = {"recipe": family.recipe, "title": family.title, "labels": named, "fields": fields}
    shown = {"model": family.title, "specification": specification(fit)}
    shown["seed"] = str(fit.settings["seed"])
    storage.write(storage.as_path(path), fit._kind, payload, groups, shown)


def specification(fit: Fit) -> str:
    """The call that names the model, for people to read."""
    recipe = fit._family.recipe

    def shown(value: object) -> str:
        return "..." if getattr(value, "ndim", 0) else repr(value)

    arguments = (f"{name}={shown(x)}" for name, x in recipe.arguments.items() if x is not None)
    return f"fit_{recipe.family}({', '.join(arguments)})"
