import numpy as np
import pytest

import jaxnet as jn
from jaxnet.models.fitting import point
from jaxnet.models.fitting.options import Options
from jaxnet.results.point_fit import PointFit


@pytest.mark.parametrize("minutes", [1e-12, 60])
def test_the_driver_keeps_the_time_and_warns_of_notes_and_faults(minutes):
    def estimator(controls):
        faults, fields = ["late"] * controls.late, {"_family": None}
        estimates = ["a"], np.ones(1), np.array([[4.0]])
        return point.PointEstimate(*estimates, {"method": "m"}, faults, fields, ["after"])

    with pytest.warns(UserWarning) as caught:
        fit = point.fit(PointFit, estimator, Options(7, max_minutes=minutes), None, ["before"])
    late = minutes < 1
    wanted = [("before", UserWarning), ("after", UserWarning)]
    wanted += [("late", jn.ConvergenceWarning)] * late
    assert [(str(x.message), x.category) for x in caught] == wanted
    assert fit.warnings == [text for text, _ in wanted] and fit.converged != late
    assert list(fit.settings) == ["method", "seed", "seconds"] and fit.settings["seed"] == 7
    assert fit.summary().loc["a"].tolist() == pytest.approx([1, 2, -2.92, 4.92])
