"""What each step of the solver counts against a shot's budget, in units of a nanosecond or two.

Work is counted and not timed, so that results repeat. A name says what is handled once. The costs
decide which method runs next and when the budget ends, but no proof rests on them.
"""

# Enumerating small errors
ENUMERATED_MEMBER = 2
EXTENDED_PREFIX = 50

# The relaxation
CHARGED_PART = 3
BOUNDED_GROUP = 10
BOUNDED_MEMBER = 4
GATHERED_PART = 12
PAIRED_VALUE = 8
CHECKED_ROW = 10
CHECKED_PART = 4
LISTED_PART = 3
SCANNED_MEMBER = 2
SPREAD_CORRECTION = 6
MOVED_CORRECTION = 30
SPREAD_CUT = 16
SPREAD_PART = 2
SLOPED_PART = 3
SLOPED_SINGLE = 1  # where no mechanism has two parts
SCANNED_GROUP = 12
PIVOT = 200
SHIFTED_VALUE = 20

# The inverse of its basis
INVERSE_LINE = 10
INVERSE_ENTRY = 4
NORM_ENTRIES_PER_STEP = 4
MOVED_ENTRY = 3
UPDATED_ENTRY = 2

# Finding sums of detectors
COMPONENT_ROW = 30
ADDED_SUM = 4
SCORED_SUM = 20
SEPARATED_BASIC = 6

# Growing a region, and building and ordering its subproblem
ENTERED_PART = 20
REACHED_GROUP = 16
REACHED_MEMBER = 3
ROUNDED_BASIC = 10
BUILT_EDGE = 12
TEMPLATE_EDGE = 40
COUNTED_CANDIDATE = 8
AVERAGED_EDGE = 6
READ_EDGE = 3
PASSED_CHECK = 4
EDGES_PER_COLUMN = 2
ORDERED_EDGE = 20

# Sweeping it. States are handled in blocks of eight.
SWEPT_EDGE = 20
STATE_BLOCK = 2
BLOCK_EDGE_PAIR = 3
INSERTED_STATE = 30
KEY_WORD = 2
COMPACTED_STATE = 2
KEPT_STATE = 8
BACKPOINTER = 2
SUBPROBLEM = 3_000

# Finding an incumbent
MIN_SUM_CALL = 500_000
MIN_SUM_ITERATION = 100  # of one run
MIN_SUM_ENTRY = 0.07  # of the check matrix, in one iteration of one run
BEAM_ENTRY = 100  # of the check matrix, for the beam's look-ahead
PLANNED_ENTRY = 500  # of a shortlist's matrix, for its route and look-ahead
BEAM_ROW_AND_STATE = 25
BP_OSD_ENTRY = 60  # in one run
BP_OSD_SQUARED_ROWS_PER_STEP = 16
