"""The tuning numbers of stochastic approximation, with their reasons.

A ratio is the largest t-ratio of any combination of the statistics. A radius is how far a step may
move the log odds of a typical choice.
"""

MAX_RATIO = 0.25  # RSiena's rule for an estimate that has converged
AIM = 0.22  # a little below that, as the ratio is itself an estimate
ATTEMPTS = 6  # of phases 2 and 3, which bounds the time spent on a model that does not converge
RUNAWAY = 20.0  # log odds; a parameter that moves a choice so far has no finite estimate
RANK_TOLERANCE = 1e-9  # correlations' eigenvalues below this share are exact dependences


class GAIN:
    """The inverse derivative, which comes from few simulations."""

    floor = 1e-4  # of correlations' eigenvalues, which keeps their whitening finite
    sign_errors = 3  # standard errors by which a slope must be negative to count as such
    shrinkage = 1.2  # times the expected noise, so that entries of pure noise mostly vanish
    slope_errors, most_floor = 2, 0.25  # slopes within so many errors of zero would give wild steps


class PHASE1:
    """Newton steps in a trust region."""

    rounds, simulations_per_parameter = 60, 7  # the derivative needs several for each parameter
    radius, radius_growth, least_radius = 0.5, 1.5, 0.5 / 16  # log odds are near linear within it
    worse = 1.3  # a step is taken back if the deviation grows so many times, plus 1 for noise
    damping = 0.8  # of a Newton step, as its derivative is noisy
    ratio_errors = 2  # the phase ends at a ratio within so many Monte Carlo errors of 1


class PHASE2:
    """Robbins-Monro steps."""

    simulations = 50  # for a step, and the least for one of phase 1; a batch shares a call's cost
    least_steps, steps_per_parameter, most_stretch = 12, 1.5, 3  # the ratio's noise adds over them
    first_divisor, least_first = 3, 4  # the first subphase is short, as it only has to come near
    first_gain, gain = 0.5, 0.25  # halved between subphases, as in Snijders (2001)
    radius = PHASE1.radius / 2  # these steps start near the solution
    renewal_divisor = 4  # a nearer derivative is better even from a quarter of the simulations


class PHASE3:
    """Simulations at the estimate."""

    least, per_parameter = 1_000, 100  # the ratio's noise is √(parameters / simulations)
    precision, most = 0.04, 12_000  # the relative error of a standard error, and the cost of that
    most_growth, least_divisor = 3, 5  # that error is noisy, and a fifth more gains too little
    folds = 20  # of the jackknife, which then has a relative error of about a sixth
    ratio_errors = 1.5  # times the ratio's noise: what too short a phase allows
    newton_attempts, newton_ratio = (1, 2), 2 * AIM  # so near, phase 3 gives a precise step
