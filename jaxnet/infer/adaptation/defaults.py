"""The tuning numbers of the samplers, their warm-up and the posterior driver, with their reasons.

A sweep is the unit of an auxiliary run, and a memory is the number of sweeps in which a
correlation falls by a factor e. Whitened values are in posterior standard deviations (sds). A pair
of numbers under one name is a range. The reasons say what a number trades off, and few values are
sharp optima. `runtime` names the sizes of its programs and caches, and `moments` has its own file.
"""


class START:
    """The search for a starting point: Adam, then Newton steps on exact and simulated gradients."""

    large_site = 24  # without groups, a site with more values is likely to have one a node
    jitter = 1e-3  # moves off a start of zeros, where a coefficient hides what it multiplies
    adam_steps, adam_rate, last_rate_share = 300, 0.5, 0.1  # the rate decays to average out noise
    own_slope_cells = 1_000_000  # of data, from which gradients repay a program of their own
    adam_b1, adam_b2 = 0.8, 0.9  # short averages, as the gradient's size changes fast
    steepest = 1e4  # clips a slope, so that one far draw does not swamp those averages
    log_sd_rate = 0.3  # the sds move more slowly than the means, whose steps they scale
    sd_shrinkage = 0.7  # after a draw with no finite gradient
    metric_rounds, near = 3, 5  # the curvature is measured again after a move of `near` sds
    funnel = 1e5  # curvature that grows so many times on the way to the mode marks a funnel
    metric_floor, newton_floor = 1e-3, 1e-4  # of eigenvalues; low, as these Hessians are exact
    newton_steps = 20  # bounds each search, whose result the first window can still mend
    armijo, shortest_step = 10, 1e-2  # a step halves until it gains 1/armijo of its promise
    first_sweeps, sweep_growth, last_sweeps = 2, 4, 24  # short runs cannot reach another phase
    radius = 12.0  # of the trust region, in sds; it halves after each overshoot
    least_draws, draws_per_parameter = 80, 4  # so that the gradients' covariance has full rank
    simulated_floor = 0.3  # of eigenvalues; high, as that covariance is noisy
    # The steps have settled at a squared Newton decrement below 1 + parameters / settled_divisor,
    # which allows for its noise, unless the gradients' size in sds shows another phase.
    settled_divisor, settled_size = 3, 10


class CURVATURE:
    """The measurement of the metric."""

    node_level = 8  # so many local parameters a group are likely to be one a node
    # A whitened gradient beyond this comes from a diverging step, or from an auxiliary network
    # that fell into another phase. Ordinary ones have an sd near 1.4.
    gradient_limit = 12.0
    stray_limit = 2 * gradient_limit  # for a rough metric, and for the largest of many parameters
    coupling = 0.7  # the share kept: it varies by draw, and trusting its mean makes steps too long
    chains, snapshots = 4, 4  # auxiliary chains, and the positions of each that are averaged over
    draws_per_parameter, draws = 8, (400, 800)  # for F, whose noise grows with its size
    burn_in = 2  # draws dropped, as each chain starts at the data
    first_spacing, memories_apart, spacing = 4, 1.5, (2, 8)  # leaves draws weakly correlated
    mean_cost, spare_draws = 1.5, 10  # a mean of correlated draws costs over a degree of freedom
    hessian_budget = 800  # Hessian-vector products a window, which bounds the local blocks' cost
    outlier = 100.0  # times the least: a Hessian beyond what any step size could allow for
    first_floor, floor = 0.25, 0.15  # of eigenvalues, so that noise widens no direction by much


class AUTOCORRELATION:
    """The measurement of the auxiliary chain's memory."""

    draws, burn_in = 200, 10  # of each chain, which starts at the data
    first_spacing, most_spacing = 2, 12  # sweeps between draws; the limit bounds the cost
    draws_per_memory = 3  # a spacing at which the slowest component decays within a few draws
    remeasure_ratio = 2  # a spacing so many times too short has missed the slow components
    lag_divisor, lag_window = 3, 2  # lags beyond draws / 3 or 2 correlation times add only noise
    least_variance = 1e-3  # a whitened gradient that varies less cannot bias the posterior
    most_hidden, least_correlation = 0.5, 0.01  # these keep the estimate finite and positive


class DEGENERACY:
    """The search for a term that runs away."""

    most_strays = 0.02  # the share of networks in another phase that a sound model may have
    positions, draws, sweeps = 4, 10, 10  # runs a chain; a long run has time to change its phase
    runaway = 3.0  # times the observed statistic, which a sound model's networks stay below
    least_excess = 100.0  # a small count can triple by chance
    most_runaways = 0.75  # of the runs; a sound posterior near another phase has some
    short_sds, short_share = 4.0, 1 / 3  # a shortfall must be beyond noise, and also large


class WARMUP:
    """The loop over windows, and what the samplers' tuners share."""

    most_windows = 6  # bounds the repeats that a sampler can ask for
    closing_share, closing_seconds = 0.1, 20  # of the budget, at most: kept for making the fit
    calibration_window = 1  # counted from 0; by its end the chains have found the posterior
    gain, gain_decay = 2, 0.6  # Robbins-Monro gains, whose exponent must lie in (0.5, 1]
    nuts_accept = 0.87  # above the usual 0.8, as the density changes between two NUTS steps
    nuts_step_power = -0.25  # of the dimension: how the best leapfrog step scales
    nuts_depth = 8  # doublings; a whitened posterior needs few, and chains wait for the longest
    local_dispersion = 0.5  # in sds; at the start, local parameters are a draw already
    first_sweeps = 24  # the first window only has to find the posterior, where memory may be short
    most_sweeps = 256  # bounds a step's cost; a model that needs more gets a warning
    memories = 3.5  # an auxiliary run from the data then keeps a correlation of 0.03
    imputations, imputation_sweeps = 30, 8  # moves that let the missing ties forget their start


class EXCHANGE:
    """The exchange sampler."""

    windows, nuts_windows = (100, 150, 250), (50, 60, 100)  # a random walk needs more steps
    block = 10  # a random walk in more dimensions hardly moves
    degrees = 8  # of the t law that global blocks lean to, whose tails must cover the posterior's
    short_share, short_scale = 0.1, 0.25  # short proposals move where the posterior is narrow
    spread = 1.7  # over √dimension: the usual 2.38 over √2, as `aux` doubles the ratio's variance
    accept, accept_bonus = 0.25, 0.2  # bonus / dimension follows the optimum from 0.44 to 0.23
    most_leaning_spread = 1.5  # a leaning move is independent at 1, so adaptation must stop
    least_sweeps, least_memories = 3, 2  # under 2 memories, a correlation of over 0.13 is left
    draws_per_entry = 10  # distinct draws for their covariance to weigh as much as the curvature


class LANGEVIN:
    """The Langevin sampler."""

    windows = (60, 100, 140)  # short, as only the metric is learned from the draws
    step_size = 0.25  # the error grows with its square, and this allows for a mild funnel
    ready_step_size = 0.35  # for the ready models, whose posteriors need less such allowance
    step_shrinkage, least_step = 0.7, 0.1  # halves the error; a shorter step would hardly move
    mass = 3.0  # times M, which keeps the second-order error of the lag small
    bounded_force = 4.0  # whitened; a poor start then cannot throw a chain far
    calm = 4.0  # whitened gradients below this are ordinary
    friction_per_step = 1.4  # with less, the gradient's noise could exceed the noise to be added
    noise_floor, fisher_floor = 0.1, 1e-3  # of eigenvalues, which keep those matrices invertible
    drag_cooling = 1.4  # times h M: how much the drag cools the momentum, which the heat discounts
    thermostat, most_friction = 0.05, 3  # a slow and bounded response averages the heat's noise
    hot, node_level_hot = 1.08, 1.03  # a scale that many nodes share feels the sum of their heat
    hot_errors, settling_divisor = 2, 3  # heat must be beyond noise, after a window's first third
    gradient_cost, least_sweeps = 2, 2  # in sweeps; a shorter run would save little of a step
    cost_slack = 1.05  # the cost is flat near its least, so the shortest such run is taken
    measurable = 20  # spacings; a longer memory cannot be measured, and so not corrected for
    most_restart = 8  # times the usual run, which bounds the cost of a jump or an imputation
    # Each person's trait adds an error, of the order of the step's square, to the score of the
    # global parameters. In their sds, the sum grows with the root of the number of people. So this
    # step serves so many people, and it shrinks with the fourth root of more.
    trait_step, trait_people = 0.35, 120
    # Traits move away from an auxiliary network's clusters for as long as those last, which breaks
    # them up and inflates the terms that close triangles. So a run lasts this many memories, up to
    # a length beyond which the model is close to degeneracy anyway.
    trait_memories, most_trait_sweeps = 1.25, 16


class PATHS:
    """The sampler of hidden paths. It is exact, so these numbers only set its efficiency."""

    windows = (40, 80, 160)  # short, as the metric comes from Hessians and not from the draws
    first_sweeps = 3  # until the paths' autocorrelation has been measured
    update_cost = 0.5  # of the parameters' update, in sweeps
    hessian_chains, floor = 4, 0.05  # the Hessians averaged, and their least eigenvalue
    probe_chains, probe_sweeps = 4, 60  # few, as the run's length is only a root of their result
    most_widenings = 8  # paths that outgrow 25 times their first room grow without bound
    spare_room = 2  # times the longest path, for a NumPyro kernel, which cannot add room later


class CHAINS:
    """Chains after warm-up."""

    kernel_chains = 4  # of a NumPyro kernel's warm-up, whose review compares chains
    kernel_batches = 2  # vectorised chains in batches that share no value run on different cores
    guided_every, least_guided_sweeps = 5, 4  # such an imputation needs an auxiliary run of its own
    often, seldom = 5, 25  # steps between jumps, each of which costs several steps
    renewal = 0.1  # the squared distance in sds that a jump must add to be worth making often
    block = 50  # steps between looks at the clock, a multiple of the compiled program's stride
    most_stored = 160_000_000  # bytes, beyond which draws are thinned to spare memory


class CONVERGENCE:
    """When a fit stops and what it warns of. The limits of ESS and R-hat are the summary's."""

    first_check = 500  # steps; R-hat and ESS are unreliable on short chains
    least_growth, most_growth = 1.08, 1.5  # between checks, which cost time and have a noisy ESS
    most_diverging, failing = 0.005, 0.02  # shares of steps: a warning, and no use in going on
    coldest, hottest = 0.8, 1.2  # temperatures, at which the sds are off by a tenth
    moves_per_tie, least_missing = 10, 5  # a stuck imputation shows only among several ties
    tolerance = 0.15  # the error in sds that a default fit may have
    tolerance_errors = 3  # Monte Carlo errors beyond it that earn a warning, as there are many rows
    settling = 2 * CHAINS.block  # steps in which chains reach a more exact sampler's law
