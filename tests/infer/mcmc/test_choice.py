import types

import numpy as np
import pytest

import jaxnet as jn
from jaxnet.infer.mcmc.choice import choose


def target(intractable, augmented=""):
    return types.SimpleNamespace(
        intractable=intractable,
        augmented=augmented,
        imputations={},
        coupled=lambda: np.array([intractable]),
    )


@pytest.mark.parametrize(
    ("model", "name", "wanted"),
    [
        (target(True), None, "langevin"),
        (target(True), "exchange", "exchange"),
        (target(False), None, "nuts"),
        (target(False), "nuts", "nuts"),
        (target(False), "langevin", "langevin"),
        (target(True, "SAOM"), None, "paths"),
        (target(True, "SAOM"), "exchange", "paths"),
    ],
)
def test_a_name_goes_before_the_models_default(model, name, wanted):
    assert choose(model, name, "langevin").name == wanted


def test_a_kernel_refuses_a_model_that_it_cannot_sample():
    with pytest.raises(jn.InputError, match=r"SAOM sites needs jaxnet\.infer\.Paths"):
        choose(target(True, "SAOM"), "exchange", strict=True)
    with pytest.raises(jn.InputError, match="Use Exchange or Langevin"):
        choose(target(True), "paths", strict=True)
