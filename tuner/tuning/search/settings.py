"""Every setting of the search, with what it is for. docs/performance.md says what each heuristic buys."""

from typing import NamedTuple


class Stage(NamedTuple):
    """One stage of the penalty's continuation: a descent with the exponent p = 2^squarings + 1.

    weight: of the penalty, shared among the scenarios. budget: in evaluations. tolerance: the least gain to go on for.
    """

    squarings: int
    weight: float
    budget: int
    tolerance: float


class Guard(NamedTuple):
    """How wary the search is of the plant between the measured points.

    deviations: of the leave-one-out residuals. onset: how fast that doubt grows with the distance from a point.
    positions: how many scattered ones are perturbed. aims: how often, at most, the finish is answered with new probes.
    """

    deviations: float
    onset: float
    positions: int
    aims: int


# The stages. A soft penalty is smooth and ranks basins quickly. A stiff one ends on the limits.
ROUGH = Stage(3, 0.1, 55, 1e-2)
SOFT = Stage(5, 1.0, 60, 3e-3)
TRIAL = Stage(5, 1.0, 36, 4e-3)
SETTLE = Stage(5, 1.0, 70, 1e-3)
FINISH = (Stage(5, 1.0, 40, 1e-3), Stage(7, 5.0, 240, 1e-4), Stage(9, 30.0, 160, 1e-4), Stage(11, 60.0, 80, 1e-4))
# The exponent at which a ratio to a limit counts as exact.
EXACT_SQUARINGS = 13

# The goals. The axes that are pushed share a reward of 1 for each factor e in bandwidth. These are the other prices:
TARGET_PRICE = 8.0  # for reaching the bandwidths that were asked for
PEAK_PRICE, PEAK_PRICE_ALONE = 0.03, 1.0  # for lower peaks on those axes, with and without an axis that is pushed
FOUR_BLOCK_PRICE = 0.04  # for the largest weighted peak, and again for their mean. A higher one outbids the targets
BANDWIDTH_PRICE_UNDER_ERROR = 0.02  # keeps the bandwidth's variable, and with it the noise gain's limit, true

# Multistart on one axis: each start is the best of a sample of random sketches.
SKETCHES = 8
PATIENT_SAMPLES = 36  # further samples for a start, while no stable loop is known
EXCESS_PRICE, INSTABILITY_PRICE = 4.0, 100.0  # what ranks sketches besides their goals
MUTATE_EVERY = 2  # as in basin hopping, every such start redraws one block of a good controller
SAME_BASIN = 0.15  # the rms difference of log responses under which two controllers count as one
AXIS_SCENARIOS, AXIS_DRIFTED = 7, 3  # of a robust search, without drift and for each direction of it

# A plant of one axis: batches of starts, and how many of their best may be finished, should the check object to some.
BATCHES, BATCH_STARTS, FINALISTS = 8, 40, 6

# Several axes: block coordinate search. Sequential loop closing gives first controllers. In each round the axes are
# searched on their equivalent plants, and their best basins are tried in the whole controller.
FIRST_CONTROLLERS, FIRST_STARTS = 2, 6
FIRST_CONTROLLERS_AT_ONE_POINT = 8  # there they are cheap. They are shared among the points, down to the number above
FIRST_SHARE = 0.5  # of the bandwidth that each first loop could reach, to leave room for the rest
ROUNDS = 6
# On each axis in a round. One start in a hundred may find the best basin. With a schedule they cost far more.
ROUND_STARTS, SCHEDULED_ROUND_STARTS = 50, 20
SLACKS = (1.15, 1.3, 1.07)  # how far the other axes are taken to give way, by round
PROPOSALS, PROMISING = 3, 0.15  # the most basins that an axis proposes, and how far behind its own they may be
BETTER = 0.003  # the least gain for which a trial goes on, and its axis stays in the rounds
CLEARLY_BETTER = 0.01  # a gain after which resting axes and old basins are tried again
PATIENCE = 3  # rounds without a gain, after which an axis rests: Bentley's don't-look bits
REACHED = 0.05  # how far the soft penalty holds an axis under a target that it can reach

# Constraint generation: descents see a few lines and scenarios, and those that come near a limit join them.
FIRST_SCENARIOS, FIRST_DRIFTED, FIRST_PROBES = 7, 3, 8
SCENARIOS_AT_A_TIME, KEPT_SCENARIOS = 6, 40
EXCHANGES, LAST_EXCHANGES, BUDGET_AFTER_EXCHANGE = 5, 10, 60
# By how much the ratios that a descent did not see may pass those that it saw.
CLOSE = 3.0  # over the exponent p: under this, the exchanges end
ASTRAY = 0.04  # over this, the descent is done again

# Worst-case perturbations of the plant between the points.
GUARDS = {"usual": Guard(1.4, 1.0, 48, 2), "strict": Guard(3.5, 3.0, 96, 10)}
PERTURBATIONS_AT_A_TIME = 8
# Ratios to the limit. One is aimed no higher than the second, since an unstable loop gives no gradient.
WORTH_A_PERTURBATION, HIGHEST_AIM = 1.015, 1.25

# Vetting: where the check has a doubt, the loop gain in that band is lowered by this factor, up to this many times.
BACK_OFF, RETRIES = 0.7, 6
# Where a search ends outside the limits, it tries these shares of the bandwidth that it had reached.
BACK_OFF_SHARES = (0.7, 0.4, 0.15)

# With notches = "auto": the most that are tried, and the gain in the cost for which another one is taken.
MOST_AUTO_NOTCHES, WORTH_A_NOTCH = 4, 0.03
