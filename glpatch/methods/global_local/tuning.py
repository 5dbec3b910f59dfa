"""Every number that steers the default method. None decides what counts as meeting the tolerance.

Errors are relative errors of u. The parts of one goal add up in their squares.
"""

# The budget of errors

FINAL_GOAL = 0.47
"""The last goal of each fit, as a share of the tolerance. It leaves room for the neighbours' errors."""
STALE_SAMPLES = 0.3
"""The share of a goal for samples that were solved at a trace which has since moved."""
DROPPED_TERMS = 0.5
"""The share of a goal for the terms that are left out when a fit is rewritten in the variables."""
DROPPED_TRACE = 0.15
"""The share of a goal for the terms of its trace that a patch is not shown."""
DROPPED_TRACE_MODE = 0.05
"""A mode of the trace is an input of the fit if it may cause this share of the goal."""
DROPPED_FLUX = 0.05
"""The share of the tolerance for the part of a flux that lies in none of its modes."""
STORED_FIELD = 0.003
"""The share of the tolerance for compressing the result. It is small since this error is rough, and
a stress magnifies it."""
SOLVE_PRECISION = 1e-3
"""The share of the tolerance to which a patch is solved, so that a run can be resumed a hundred
times more tightly with the same solves."""
NOISY_SOLVE = 0.25
"""A sample whose precision is more than this share of the goal is solved again."""
QUANTITY_GOAL = 0.1
"""The goal of a patch's share in a quantity, as a share of the tolerance. It takes no further solves."""
CROWD, LEAST_CAUTION = 32, 0.35
"""Among more patches than the first number, some fit is likely to be far worse than its few samples show,
and the errors that they have in common add up. Samples and common terms then aim at the goal
times sqrt(CROWD / patches), or times the second number. That costs far less than a failed check."""

# The goal of each iteration

NOMINAL_PRECISION = 1e-3
"""Of the solution at the medians, relative to the spread of u. It only has to give good stand-ins."""
FIRST_GOAL = 3e-2
"""The first fits see a trace that does not vary yet, so they need not be good."""
GOAL_SHRINKS = 0.6
"""Each goal is at most this times the one before, so that the iteration always gets somewhere."""
NEARLY_FINAL = 2.0
"""A goal within this factor of the last one is not worth an iteration of its own."""
FELT_TRACE_ERROR = 0.3
"""The most of its trace's error that a goal follows. Beyond it, goals would lag behind the iteration."""
NOISE_PER_GOAL = 3.0
"""A better fit may move the traces by this many goals, which Aitken's factor must not take for overshoot."""

# How strongly a patch feels its trace. A gain is the change of its remainder per change of its trace.

GAIN_PROBES = 4
"""The samples that are solved again to measure the gain for the first time."""
MEASURABLE_MOVE = 50.0
"""A trace must move by this many precisions of a solve for the gain to stand out from that noise."""
TAIL_WEIGHT = 0.01
"""A sample of less weight lies far in a tail, and its gain says nothing of the iteration as a whole."""
UNMEASURED_WEIGHT = 0.3
"""A sample whose own gain is not known counts with at least this weight when its trace moves."""
FUTILE_GROWTH, FUTILE_ERROR = 1.4, 0.6
"""If so many times the samples leave this share of the error, the gains are no longer trusted."""
LEAST_GAIN = 0.02
"""A few samples cannot show that the gain is smaller than this everywhere."""
EMBED_ABOVE = 0.2
"""A patch whose flux has a larger typical gain is embedded in its surroundings."""
LONG_INTERFACE, EMBED_LONG_ABOVE = 500, 0.6
"""Embedding takes a global solve for each unknown of the interface, so with many it has to matter more."""
EMBED_ECHO = 0.4
"""So is one with a larger echo at its most extreme first sample. With a long interface, see above."""
ECHO_MOVE = 1e-2
"""The relative move of a trace that measures an echo: far above a solve's noise, and still nearly linear."""
SILENT = 1e-10
"""A flux that moves its trace by less is rounding, and has no echo."""
WEAK_BELOW = 0.25
"""With no larger gain, one global step with the true fluxes lands close enough to the true solution."""

MUTUAL_COUPLING = 0.01
"""Where the variables of others move the remainders of two patches by this much, each fit needs them all."""
FEW_VARIABLES = 8
"""With no more, a fit of whole solutions takes about as many samples as that of one such patch."""

# The inputs of a fit

EMPHASISED_SPREAD = 0.1
"""A variable that moves a patch's trace by this much is sampled towards its ends like the patch's own."""
IGNORED_SPREAD = 0.02
"""One that moves it by less is sampled from its law."""
MOST_TRACE_MODES = 60
"""More would make the search for terms slower than the solves."""
MODE_SLACK = 0.5
"""How far, in deviations, a sample's mode may be from its due value and still represent it."""
LIKELY_AMPLITUDE = 3.0
"""A solve from a run under other laws is used if its modes are within so many deviations."""
MODE_PROBES = 256
"""The points that show the law of a mode's amplitude, which its polynomials only have to suit roughly."""
MODE_ROUGHNESS = 0.1
"""For the same reason, the smallest terms of an amplitude are left out there, up to this deviation."""
MODE_DEGREE = 16
"""So few points say nothing of the polynomials of a higher degree."""
MANY_MODE_TERMS = 20
"""With fewer terms in the modes, a fit is cheap whatever its inputs."""
MODES_COST_MORE = 1.2
"""When the terms in modes outnumber, by this factor, those that they stand for, variables replace them."""
PROMOTED_AT_ONCE = 3
"""The most variables that become direct inputs in one iteration."""
PROMOTED_SPREAD = 0.1
"""Each must move the trace by this share of what the strongest does."""

# Stopping

DOMAIN_POINTS = 24
"""The fewest fresh points that confirm the fit of a random domain, before the patches are checked."""
CONFIRMING_GROWTH = 3.0
"""The most that confirming multiplies its samples by. What is then left is more likely a patch's wild
polynomial, which the domain would follow at any cost, and which the check mends."""
SLOWEST_CONTRACTION = 0.7
"""A larger gain says little about the error that is left, so the check is left to find it."""
IDLE_STEPS = 4
IDLE_PROGRESS = 0.7
"""The iteration is checked when so many steps have not brought its smallest move down by this factor."""
MOST_CHECKS = 8
"""After so many failed checks, tighter fits are not going to help."""
PROGRESS = 0.5
"""A failed check does not count towards those if its error is under this share of the one before."""
FINEST = 1e-13
"""No fit gets beyond rounding."""
QUANTITY_TIGHTENING = 0.02
"""The least factor on the goals when only a quantity misses its own tolerance, which it may by far."""
WORTH_ANOTHER_CHECK = 1.3
"""A stalled fit goes on after a miss by no more than this factor, which is within the scatter of a check."""
BLAMED_STALL = 0.25
"""It also goes on if its error is within the tolerance, and under this share of what the check found."""
NEAR_MISS = 0.8
"""After a failed check, the fits tighten in every region that used this share of the tolerance."""
BLAMED_MISFIT = 0.6
"""So do those with this share of the largest misfit, since a region's error may come from any patch."""
TIGHTENING = (0.25, 0.7)
"""The least and the most that a goal is then multiplied by. The larger also aims under the tolerance."""
RESCALE_BEYOND = 0.2
"""The measure of errors is worked out again when the size of u in a region changes by this share."""
LEAST_FIRST_SIZE = 0.1
"""At first u outside the patches counts as this share of the largest size: it may be 0 at the medians."""
GLOBAL_SOLVES, GLOBAL_SOLVES_A_PATCH = 100, 5
"""About how many global solves a run takes, for its check and for each patch's modes."""
