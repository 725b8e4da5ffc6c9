"""The constants that affect only speed, and so which shots a budget proves. No proof needs them.

Work is in the units of `costs`. `tests/engine/parity/minimum/search/test_schedule.py` guards them.
"""

# Enumeration goes first on a shot that two mechanisms explain, for so much work.
ENUMERATION_WORK = 20_000
LONGEST_ENUMERATED = 5  # mechanisms

# The simplex method. Small violations come last: at first a cut must be violated by this much, and
# a value must be negative by a share of that.
FIRST_VIOLATION = 0.49
NEGATIVE_SHARE = 0.3
PRICED_PIVOT = 1_500  # from this work on, the next pivot is the steeper of two
DEAR_PIVOT = 2_500  # from this work on, bounds on the charges save more than they cost
CHARGE_BOUNDS_DELAY = 10  # work for each member of a group, before those bounds are set
DENSE_RAY_SHARE = 8  # a ray that fills one in so many places is added as whole vectors

# The relaxation works in turns, and yields to the sweeps after one that gains too little. Gains are
# in units of the bound for each fired detector.
FIRST_TURN = 45_000
TURN_PER_FIRED = 2_000
TURN_GROWTH = 1.4
LEAST_GAIN = 0.42
# A shot with more fired detectors needs a gain larger by the square of their ratio. Each turn then
# works on all of it for the sake of a few places, which sweeps settle one by one.
LARGE_SHOT = 250
LATER_GAIN = 0.25  # once sweeps have failed
GAP_GAIN = 0.1  # with an output required, whose long chain the bound must climb

# Sums of detectors
WORTH_CUTTING = 0.2  # of violation
SUMS_PER_COMPONENT = 2  # in a round, and one more for every so many detectors
DETECTORS_PER_SUM = 50
OLDEST_SUM = 16  # rounds
ROUNDS_PER_PURGE = 16
LARGEST_COMPONENT = 2048  # in detectors and in parts; a larger one is left to the sweep
# A cut across the sides lists a mechanism whose price is below this share of its weight, or nil.
CHEAP_PAIR = 0.4
FREE_PAIR = 1e-6

# Gaps. Independent parts of a problem are solved in blocks of about so many entries.
BLOCK_ENTRIES = 1024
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
FIRST_STRIDE = 0.14
LONGEST_STRIDE = 0.28  # once tables cost anything
STRIDE_GROWTH = 1.5  # until then
WORK_GROWTH = 4.0  # from one sweep to the next, which the strides aim at
SMALL_TABLE = 20_000  # of work, which says nothing of the growth
LEAST_SLOPE = 4.0  # of the logarithm of a table's work
ASSUMED_SLOPE = 9.0
GREATEST_SLOPE = 13.0
TIGHTENED_SLOPE = 0.65  # the share of a rise of the relaxation by which tables then shrink
DISTANT_SLOPE = 8.0  # the most that a forecast for the incumbent assumes
OVERSHOOT = 2.0  # a sweep that is forecast to take this many times the effort is not begun
LARGEST_FORECAST = 30  # forecasts of more growth than this are not trusted so far
# Plans are tried once a table will cost some times the rest of its sweep, and again as tables grow.
FIRST_TRIALS = 4
NEXT_TRIALS = 10
TRIAL_MARGIN = 0.75  # of the next sweep's

# Sharing out a shot's budget. Before the first sweep the relaxation gets one share in so many, or
# this much for each row on a large problem. Hard shots gain more from sweeps.
RELAXATION_SHARE = 24
RELAXATION_WORK_PER_ROW = 5_000
# Then both take turns. A sweep's effort is the work that one table may take.
FIRST_EFFORT = 300_000
EFFORT_SHARE = 0.15  # of the relaxation's work, if that is more
EFFORT_GROWTH = 3
TIGHTENING = 6  # the relaxation's next turn, in efforts
# After this much work, and no less than a heuristic takes, a shot gets an incumbent. That is enough
# that setting the heuristics up is not felt. Forecasts then choose each turn.
HARD_SHOT = 10**7
INCUMBENT_SHARE = 0.5  # of the work so far
PROBE_SHARE = 0.05  # of the relaxation's work: the effort of sweeps that only mend the forecast
USUAL_TABLE = 10**6  # at a margin of one typical mechanism. Smaller tables forecast too much.
LAST_EFFORT = 3  # times the forecast, for sweeps that are to reach the incumbent
# Twice the work closes about this share of the relaxation's gap, and leaves more prices near zero,
# which makes a table at the same margin larger by a factor.
RISE_SHARE = 0.2
TIGHTENING_LOSS = 1.8
LONGEST_RELAXATION = 1 / 3  # of the budget
LEAST_SHARE = 0.03  # of the budget, before the search may give up
HOPELESS_SHARE = 0.3  # of the work that is left. Forecasts are often too low.
FEW_ROWS = 128  # up to here tables soon stop growing, so forecasts are far too high to give up on

# The heuristics. A round has runs of min-sum, a beam over each side, and one over the shortlist.
RUNS = 16  # as many as advance together
ITERATIONS = 40
SIDE_STATES = (0, 1024, 2048, 4096)  # in each round
TYPICAL_LOG_ODDS = 6.0  # a side sums the odds of a group's members, so weights need a scale
SHORTLIST_GROUPS = 0.55  # for each row. A beam loses its way among many more.
SHORTLIST_STATES = 1024
# Another round follows while the best error has more groups than this that min-sum seldom had on.
MOST_SELDOM_GROUPS = 4
SELDOM = 0.1
CHEAP_BEAM = 2 * 10**7  # one whose look-ahead takes no more also improves on min-sum's error
THOROUGH_SHARE = 0.02  # of the budget, for the beam's states, if the shot may stay unproved
QUICK_BEAM_STATES = 128
ENOUGH_BEAM_STATES = 512  # a small budget gives the beam more than its share, up to so many
FEWEST_BEAM_STATES = 16
MOST_BEAM_STATES = 1 << 14
CROWDED_BEAM = 14  # with more faults among its open rows, even the widest loses the lightest error
MOST_BP_OSD_BLOCKS = 8  # of runs, one in each lane
MOST_BP_OSD_ROWS = 50_000  # elimination takes memory in the square of the rows
