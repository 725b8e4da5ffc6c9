"""The constants that affect only speed, and so which shots a budget proves. No proof needs them.

Work is in the units of `costs`. `tests/engine/parity/minimum/search/test_schedule.py` guards them.
"""

# The simplex method. The dearer pivots have lately been, the more rows are compared to choose the
# next. Comparing more saves few further pivots.
WORK_PER_PRICED_ROW = 1_500
MOST_PRICED_ROWS = 8
DEAR_PIVOT = 2_500  # from this work on, bounds on the charges save more than they cost
CHARGE_BOUNDS_DELAY = 4  # the shot has first done about as much work as setting them takes
DENSE_RAY_SHARE = 8  # a ray that fills one in so many places is added as whole vectors

# Sums of detectors. They are first sought up to a multiple of the first solution's work, and as
# much again as the smallest sweep costs.
FIRST_CUTTING = 3
FREE_CUTTING = 200_000
WORTH_CUTTING = 0.2  # of violation
SUMS_PER_COMPONENT = 2  # in a round, and one more for every so many detectors
DETECTORS_PER_SUM = 80
OLDEST_SUM = 16  # rounds
ROUNDS_PER_PURGE = 16
LARGEST_COMPONENT = 2048  # in detectors and in parts; a larger one is left to the sweep
# A cut across the sides lists a mechanism whose price is below this share of its weight, or nil.
CHEAP_PAIR = 0.4
FREE_PAIR = 1e-6

# Nested cuts around an observable
MOST_NESTED_CUTS = 40
NESTED_REACH = 1.5  # of the margin, since prices fall as the duals rise
SHORTEST_EDGE = 1e-6  # of equally cheap chains, the shorter is nearer

# A region's sweep. Passes reparametrise it before its columns are ordered. A side is swept only
# when tables are large, and then more passes pay.
PASSES = 1
SIDE_PASSES = 5
TABLE_GROWTH = 16
PREFETCH_DISTANCE = 12  # states, whose buckets are fetched while one is hashed

# The order of its columns. A column's likelihood is 1 at no price, and falls as a power of
# 1 + PRICE_SCALE * price / margin. Cheap columns make most of the states. A steeper fall lets them
# alone decide the order, while a gentler one closes checks with many dear columns sooner.
PRICE_GRADES = 8  # each check takes its dearest columns first
PRICE_SCALE = 0.8
LIKELIHOOD_POWER = 4
# A check is urgent by the share of its likelihood that is taken, less this much of what is to
# come. The first kills wrong states early, and the second avoids opening many new checks.
COST_OF_OPENING = 0.005

# Iterative deepening. Strides and slopes are in the weight of a typical mechanism.
FIRST_STRIDE = 0.22
LONGEST_STRIDE = 0.28  # once tables cost anything
STRIDE_GROWTH = 1.5  # until then
WORK_GROWTH = 4.0  # from one sweep to the next, which the strides aim at
SLOPES = 4.0, 9.0, 13.0  # of the logarithm of a table's work: least, assumed, and greatest
DISTANT_SLOPE = 8.0
OVERSHOOT = 2.0  # a sweep that is forecast to take this many times the effort is not begun
LARGEST_FORECAST = 30  # forecasts of more growth than this are not trusted so far
# Plans are tried once a table will cost some times the rest of its sweep, and again as tables grow.
FIRST_TRIALS = 4
NEXT_TRIALS = 10
TRIAL_MARGIN = 0.75  # of the next sweep's

# Sharing out a shot's budget. Before the first sweep the relaxation gets one share in so many, or
# this much for each row on a large problem. Hard shots gain more from sweeps.
RELAXATION_SHARE = 16
RELAXATION_WORK_PER_ROW = 5_000
GRAPHLIKE_ROWS = 2.2  # of a part, on average
FIRST_EFFORT = 300_000  # for one table, before the relaxation gets another turn
TIGHTENING = 6  # its work, in efforts
EFFORT_GROWTH = 3
LAST_EFFORT = 10  # a proof within so many efforts gets all the work that is left
LEAST_SHARE = 0.06  # of the budget, before the search may give up
TIGHTENING_GAIN = 0.5  # the share of the gap that more tightening might close
FORECAST_ERROR = 2.0  # how many times too high the forecast of a sweep's work may be

# Incumbents from the beam search
BEAM_DELAY = 20  # times the work of the narrowest beam
BEAM_PLANNING = 3 * 10**7  # the first must plan its sweep, which a short batch would feel
FIRST_BEAM_SHARE = 0.15  # of the work so far
LAST_BEAM_SHARE = 0.04  # of the budget. A small budget gives it more, up to enough states.
ENOUGH_BEAM_STATES = 512
FEWEST_BEAM_STATES = 16
MOST_BEAM_STATES = 1 << 14
CROWDED_BEAM = 14  # with more faults among its open rows, even the widest loses the lightest error
MOST_BP_OSD_BLOCKS = 8  # of runs, one in each lane
MOST_BP_OSD_ROWS = 50_000  # elimination takes memory in the square of the rows
