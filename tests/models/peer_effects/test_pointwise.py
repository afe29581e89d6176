import numpy as np
import pytest
from scipy import stats

from jaxnet.models.peer_effects.pointwise import conditional

LATENT = np.array([[1.0, -0.6, 2.0, 0.7, 0.4, 1.1, -1.5], [0.3, 1.2, -0.8, 0.5, -0.2, 0.9, 0.1]])


@pytest.mark.parametrize("kind", ["continuous", "censored", "binary"])
def test_each_term_is_the_joint_density_normalised_over_that_outcome(known_fit, kind):
    y = {"continuous": LATENT[0], "censored": LATENT[0].clip(0), "binary": (LATENT[0] > 0) * 1}[
        kind
    ]
    sigma = np.array([1.0 if kind == "binary" else 0.7, 1.3])
    values = {
        "peer": [0.4, -0.2],
        "own": [[0.8], [0.1]],
        "contextual": [[-0.25], [0.3]],
        "intercept": [0.2, 0.0],
    }
    values |= {"sigma": sigma[int(kind == "binary") :], "correlation": [0.5]}
    values |= {"latent_outcome": np.pad(LATENT.T, ((0, 1), (0, 0))).reshape(2, 4, 2)}
    values = {site: np.array(value) for site, value in values.items()}
    model = known_fit(
        {"y": y, "z": LATENT[1]},
        values,
        links=None,
        **({} if kind == "continuous" else {kind: "y"}),
    )._family
    found = conditional(model.structure, values, values["latent_outcome"], model.base(values))[0, 0]

    ties, x = model.structure.ties[0], model.structure.covariates.values[0, :, 0]
    law = stats.multivariate_normal(cov=np.outer(sigma, sigma) * [[1, 0.5], [0.5, 1]])
    other = LATENT[1, :4] - ties @ (-0.2 * LATENT[1, :4] + 0.3 * x) - 0.1 * x

    def joint(person, grid):
        latent = np.tile(LATENT[0, :4], (len(grid), 1))
        latent[:, person] = grid
        active = (latent > 0) | (kind != "censored")
        shocks = latent - (0.4 * latent * active - 0.25 * x) @ ties.T - 0.8 * x - 0.2
        jacobian = np.linalg.det(np.eye(4) - 0.4 * ties * active[:, None])
        return (
            np.atleast_2d(law.pdf(np.stack(np.broadcast_arrays(shocks, other), -1))).prod(1)
            * jacobian
        )

    grid = np.arange(-10, 10, 0.002) + 0.001
    for person, value in enumerate(LATENT[0, :4]):
        density = joint(person, grid)
        has_density = kind == "continuous" or (kind == "censored" and value > 0)
        top = joint(person, [value])[0] / 0.002 if has_density else density[grid * value > 0].sum()
        np.testing.assert_allclose(found[person], np.log(top / density.sum()), atol=1e-4)
