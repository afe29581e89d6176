import io

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxnet as jn
from tests import oracles

RNG = np.random.default_rng(0)
SIZE, ERRORS = RNG.normal(size=15), RNG.uniform(0.1, 0.5, 15)
VALUES = RNG.normal(0.4 + 0.3 * SIZE, np.hypot(0.3, ERRORS))


def combined(values=VALUES, errors=ERRORS):
    rows = zip(values, errors, strict=True)
    return jn.meta_analysis([pd.DataFrame({"estimate": y, "sd": s}, ["a"]) for y, s in rows])


def maximum(x):
    def cost(theta):
        return -stats.norm.logpdf(VALUES, x @ theta[:-1], np.hypot(theta[-1], ERRORS)).sum()

    return optimize.minimize(cost, np.full(x.shape[1] + 1, 0.5), tol=1e-10).x


def test_the_estimates_match_a_direct_maximisation():
    found = combined().summary().loc["a"]
    mean, sd = maximum(np.ones((15, 1)))
    assert found[["estimate", "between_sd"]].tolist() == pytest.approx([mean, abs(sd)], abs=1e-5)
    assert found["sd"] == pytest.approx((1 / (sd**2 + ERRORS**2)).sum() ** -0.5, abs=1e-5)
    slopes = combined().regress("a", pd.DataFrame({"size": SIZE}, range(1, 16)))
    wanted = maximum(np.column_stack([np.ones(15), SIZE]))
    np.testing.assert_allclose(slopes["estimate"], [*wanted[:2], abs(wanted[2])], atol=1e-5)


def test_the_two_step_estimate_has_its_closed_form():
    found = combined().summary("two-step").loc["a"]
    variance = VALUES.var(ddof=1) - (ERRORS**2).mean()
    assert found["between_sd"] == pytest.approx(variance**0.5)
    assert found["estimate"] == pytest.approx(np.average(VALUES, 0, 1 / (variance + ERRORS**2)))


def test_p_values_are_uniform_when_nothing_is_there():
    draws = np.random.default_rng(1).normal(0, ERRORS[:, None], (15, 300))
    tables = [pd.DataFrame({"estimate": y, "sd": s}) for y, s in zip(draws, ERRORS, strict=True)]
    found = jn.meta_analysis(tables).tests("two-step")
    for name in ("p_all_zero", "p_all_equal", "p_some_negative", "p_some_positive"):
        assert stats.kstest(found[name], "uniform").pvalue > 0.001
    assert (found["p_mean_zero"] < 0.05).mean() < 0.09
    wanted = stats.combine_pvalues(stats.norm.sf(draws[:, 0] / ERRORS)).pvalue
    assert found["p_some_positive"].iloc[0] == pytest.approx(wanted)


def test_fits_with_an_absent_effect_and_a_fixed_one():
    first = oracles.random_ties(np.random.default_rng(0), 30, True, 0.1)
    start, effects = jn.Panel.from_adjacency([first] * 2, directed=True), "density + recip"
    panels = jn.simulate_saom(start, effects, [3, -1.5, 1.5], n=3)
    fits = [jn.fit_saom(x, effects, fixed={"recip": 0}) for x in panels]
    with pytest.warns(UserWarning, match=r"recip \(1 of 4\)"):
        found = jn.meta_analysis([*fits, jn.fit_saom(panels[0], effects)])
    assert found.summary()["groups"].tolist() == [4, 4, 1]
    tests = found.score_tests().loc["recip"]
    assert tests["p_some_positive"] < 1e-4 < 0.9 < tests["p_some_negative"]
    found.plot().savefig(io.BytesIO())


def test_errors_name_the_cause():
    with pytest.raises(jn.InputError, match="two or more"):
        combined(VALUES[:1], ERRORS[:1])
    with pytest.raises(jn.InputError, match=r"lacks numbers for the group\(s\) 15"):
        combined().regress("a", pd.DataFrame({"size": SIZE}))
    with pytest.raises(jn.InputError, match="collinear"):
        combined().regress("a", pd.DataFrame({"one": 1}, range(1, 16)))
