import numpy as np
import pytest
from scipy import special

import jaxnet as jn
from tests import oracles

NODES = oracles.empty_network(12, True).nodes
SAME = (NODES["kind"].to_numpy()[:, None] == NODES["kind"].to_numpy()) & ~np.eye(12, dtype=bool)
TIES = oracles.random_ties(np.random.default_rng(0), 12, True)
NET = jn.Network.from_adjacency(TIES, NODES).with_dyads(same=SAME, two=np.full((12, 12), 2))


@pytest.mark.parametrize(
    ("term", "ties", "dyads", "shift"),
    [
        ("offset('two')", TIES, 132, 2),
        ("offset(edgecov('two'), -0.5)", TIES, 132, -1),
        ("fixed('same')", TIES, 64, 0),
        ("forbidden(nodematch('kind'))", TIES * ~SAME, 64, 0),
        ("offset(nodematch('kind'), coef=-Inf)", TIES * ~SAME, 64, 0),
    ],
)
def test_the_estimate_has_a_closed_form(term, ties, dyads, shift):
    fit = jn.fit_ergm(NET._with_ties(ties), f"edges + {term}", method="mle")
    count = ties.sum() if dyads == 132 else ties[~SAME].sum()
    assert fit.summary()["estimate"].to_dict() == {
        "edges": pytest.approx(special.logit(count / dyads) - shift)
    }
    value = fit.log_likelihood()
    assert value["bic"] - value["aic"] == pytest.approx(np.log(dyads) - 2)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("edges + forbidden('same')", r"forbidden\(edgecov.same\) holds has a tie: \d+-\d+"),
        ("edges + offset(mutual, 1)", "dyad-independent term, not mutual"),
        ("mutual + offset(edges)", "needs as coef a number"),
        ("mutual + offset(edges, Inf)", "needs as coef a number"),
        ("edges + offset('too')", "Did you mean 'two'"),
        ("offset('two')", "needs a term with a coefficient"),
    ],
)
def test_errors_name_the_cause(formula, message):
    with pytest.raises(jn.InputError, match=message):
        jn.design(NET, formula)


@pytest.mark.slow
def test_fixed_and_forbidden_dyads_hold_in_the_joint_models():
    kept = np.triu(TIES, 1) + np.triu(TIES, 1).T
    kept[np.cumsum(kept, 1) > 2] = 0
    kept, nodes = kept * kept.T * SAME, NODES.assign(y=0.0)
    model = {"links": "edges + triangle + fixed('same')", "max_degree": 6, "outcome": "y", "n": 10}
    values = {"link": [0, 0.1], "peer": 0.1, "intercept": 1, "sigma": 1}
    for directed, simulate in ((False, jn.simulate_coevolution), (True, jn.simulate_peer_effects)):
        net = jn.Network.from_adjacency(kept, nodes, directed=directed).with_dyads(same=SAME)
        drawn = simulate(net, values | ({"incentive": 0.1} if directed else {}), sweeps=9, **model)
        ties = np.array([one.adjacency for one in drawn])
        assert kept.any() and (ties[:, SAME] == kept[SAME]).all()
        assert ties.std(0).any()
