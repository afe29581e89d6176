import arviz as az
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from jaxnet.models.peer_fit import PeerFit
from jaxnet.results import sensitivity

SHAPE = 4, 20_000


def table(priors, draws, rows=None):
    return sensitivity.sensitivity(rows or draws, sensitivity.log_priors(priors, draws))


def test_against_the_closed_form_of_a_normal_mean():
    """With the prior's precision αp and the data's q at 2, the mean is 2q / (αp + q)."""
    rng, precisions = np.random.default_rng(0), {"weak": 1.0, "strong": 400.0}
    draws = {x: rng.normal(2 * q / (1 + q), (1 + q) ** -0.5, SHAPE) for x, q in precisions.items()}
    found = table(dict.fromkeys(draws, dist.Normal(0, 1)), draws)
    for name, q in precisions.items():
        row = found.loc[name]
        assert abs(row["shift"] + np.log(2) * 2 * q / (1 + q) ** 1.5) < 3.5 * row["mc_error"] < 0.03
        assert row["sd_change"] == pytest.approx(-np.log(2) / 2 / (1 + q), abs=0.02)
    assert found["follows"].tolist() == ["weak", ""]


def test_the_peer_effect_is_named_when_it_follows_the_incentives_prior():
    rng = np.random.default_rng(0)
    incentive = abs(rng.normal(size=(4, 500)))
    draws = {"incentive": incentive, "peer": 0.1 / (1 + incentive) + rng.normal(0, 0.01, (4, 500))}
    rows = {"incentive[y]": incentive, **{f"c[{k}]": -incentive for k in range(5)}}
    rows |= {"peer[y]": draws["peer"], "own[y, x]": rng.normal(size=(4, 500))}
    found = table({"incentive": dist.HalfNormal(1), "peer": dist.Uniform(-1, 1)}, draws, rows)
    (remark,) = PeerFit._prior_remarks(found)
    assert "mainly identify" in remark
    assert "prior of 'incentive'" in remark and "peer[y] (by +0." in remark
    assert found.loc["own[y, x]", "follows"] == ""


def test_noise_in_the_prior_of_many_groups_raises_no_alarm():
    rng = np.random.default_rng(0)
    draws = {"means": rng.normal(size=(4, 100, 200))}
    rows = {str(k): rng.normal(size=(4, 100)) for k in range(20)}
    found = table({"means": dist.Normal().expand([200]).to_event(1)}, draws, rows)
    assert found["shift"].abs().max() > 0.3 and (found["follows"] == "").all()


def test_the_prior_of_a_correlation_is_found_from_its_pairs():
    pairs = np.random.default_rng(0).uniform(-0.9, 0.9, (2, 5, 1))
    logs = sensitivity.log_priors({"correlation": dist.LKJCholesky(2, 3.0)}, {"correlation": pairs})
    wanted = stats.beta(3, 3, -1, 2).logpdf(pairs[..., 0])
    np.testing.assert_allclose(logs["correlation"], wanted, atol=1e-4)


@pytest.mark.skipif(not az.__version__.startswith("0."), reason="ArviZ 1 has other arguments")
def test_parameters_rank_as_under_arvizs_distance():
    rng = np.random.default_rng(0)
    shared = rng.normal(2, 1, SHAPE)
    rows = {f"r{k}": r * shared + rng.normal(size=SHAPE) for k, r in enumerate((0.5, 0.1, -3))}
    logs = sensitivity.log_priors({"x": dist.Normal(0, 2)}, {"x": shared})
    idata = az.from_dict(posterior=rows)
    idata.add_groups(log_prior=logs)
    theirs = az.psens(idata, component="prior").to_array().to_numpy()
    ours = sensitivity.sensitivity(rows, logs)["shift"].abs().to_numpy()
    assert ours.argsort().tolist() == theirs.argsort().tolist()
