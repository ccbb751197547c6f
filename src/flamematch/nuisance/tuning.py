"""The sizes and thresholds of the nuisance models and of the correction's variance. docs/method.md has the steps.

They were set by judgement or by simulation. Not here are those of `estimate`'s matching, which are in
`methods/augmented/tuning.py`, and those that one function explains better in place: numerical tolerances, sizes of
batches, the network's optimiser, the bounds on a statistic's chance level, and which numbers may be codes.
"""

import numpy as np

# The outcome regression and the logistic regression.

MAX_FEATURES = 800  # a fit takes time in the cube of this
MAX_INDICATORS = 100  # for the categories of one covariate
# Quantiles at which a spline bends. The outer pair keeps a few extreme values from steering the tails.
SPLINE_KNOTS = np.array([0, 0.01, *np.arange(1, 8) / 8, 0.99, 1])
# Prior variances of coefficients, for an outcome of variance 1.
FLAT_PRIOR = 100.0  # of the mean and the average effect, which must not be shrunk
LOG_ODDS_PRIOR = 0.25  # never learned, since shrinking this direction away is what lets confounding back in
LOG_ODDS_SPLINE_PRIOR = 0.05  # the same for its spline, as a share of the residual variance
FIRST_NOISE = 0.3  # the residual variance from which the updates start
RELEVANCE_ROUNDS = (8, 5)  # updates before and after the evidence is weighed; more change little
MIN_DEGREES_OF_FREEDOM = 0.02  # a block that uses fewer has been shrunk to nothing, and leaves
MIN_EVIDENCE = 3.0  # the log Bayes factor that earns a block its own penalty: "strong" for Kass and Raftery
MIN_NOISE = 1e-7  # keeps the system solvable when the fit is perfect
LOGISTIC_PENALTIES = 10 ** np.arange(3.5, -0.6, -0.5)  # tried from the strongest
NEGLIGIBLE_GAIN = 1.0  # in log likelihood: once the gains shrink to this, no weaker penalty is tried
INTERCEPT_PENALTY = 0.1  # keeps the intercept finite
NEWTON_STEPS = 3  # for each penalty, which is enough from the answer for the one before

# Surfaces in pairs of predictors.

COVARIATES_IN_QUADRATIC = 6  # the most important numbers, whose 21 squares and products are always tried
RESOLUTIONS = (1, 2, 3, 4, 6, 9, 13, 20)  # the features of each predictor, at which a pair is tested
DAMPED_FEATURES = 2  # past the resolution, since a test finds the coarse part of a surface first
MARGIN_KNOTS = 65  # three for each half wave of the finest feature
ROWS_PER_PRODUCT_FEATURE = 8  # which bounds the resolution in a small table
MAX_MARGIN_FEATURES = 240  # of all predictors together; the search takes time in the square of this
MAX_ROWS_FOR_SEARCH = 20_000  # a surface that takes more to find is left to the later stages
MIN_PRODUCT_EVIDENCE = 1.5  # the log likelihood ratio, beyond the log of the number of pairs
MAX_PRODUCTS = 20  # each costs a pass over the rows in every prediction
MAX_OUTCOME_PRODUCT_FEATURES = 300  # room for the cells of 20 categories by 15
MAX_PROPENSITY_PRODUCT_FEATURES = 100  # fewer, since the logistic regression is fitted many times over

# Rules of treatment.

MAX_BOXES = 3
MAX_BOX_THRESHOLDS = 4
FEATURES_IN_BOXES = 12  # those most correlated with treatment, as each feature of a rule is
MIN_ROWS_IN_BOX = 15  # and outside it
MAX_ROWS_FOR_BOXES = 10_000  # the trees find a rule that takes more
BOX_LOG_ODDS = np.arange(-8, 8.1, 0.5)  # the steps at which a box is tested
# The prior standard deviation of the outcome's step at a box, and of the effect's, in residual standard deviations. It
# is never learned, since the few partners inside a box could not show a step that confounds.
BOX_STEP = 1.0

# Wide tables and heavy tails.

MIN_ROWS_PER_FEATURE = 5  # with fewer, the choice of terms fits the noise, so the table counts as wide
SPLITS = 3  # draws of the folds that a wide table's refits are averaged over, so that the seed matters less
MAX_ROWS_FOR_REPEATED_REFITS = 300  # past this a wide table's refits are slow, and one split is steady
HEAVY_KURTOSIS = 15  # of the residuals; a normal's is 3 and an exponential's 9
WINSORISED_SHARE = 0.01  # of the outcomes at each end
MAX_WINSORISED = 50  # a spline's end rests on more rows than this in a large table
# A model that leaves less than this share of the variance is trusted with the extremes: they are not winsorised, and
# its predictions may lie beyond the observed outcomes.
MAX_UNEXPLAINED_TO_EXTRAPOLATE = 0.25
MAX_DF_CORRECTION = 4  # the factor on the residuals' variance, where the fit has nearly a coefficient a row

# The rows that the models see.

MAX_SAMPLED_ROWS = 1_000_000  # with the next, this bounds the memory, and what leaves a database at once
MAX_SAMPLED_CELLS = 24_000_000
MAX_ROWS_FOR_USER_MODEL = 40_000  # the user's model may take time in the square of the rows, or worse
MAX_ROWS_FOR_CORRECTION = 40_000  # where the model only corrects matches that were made without it
MAX_REGRESSION_ROWS = 40_000  # more hardly improve 800 coefficients; the later stages learn from all rows
MAX_REGRESSION_CELLS = 20_000_000
SCORE_DIGITS = 7  # of a standardised score: equal rows must share a stratum, whatever batch they came in

# Cross-fitting. A large table loses little by fewer folds, and each costs a fit.

MAX_ROWS_FOR_FIVE_FOLDS = 15_000
MAX_ROWS_FOR_THREE_FOLDS = 100_000

# Boosted trees. Their size grows with the table between these bounds.

MIN_ROWS_FOR_TREES = 150  # with fewer, cross-validation cannot tell a gain from luck
MIN_ROWS_IN_ARM_FOR_TREES = 20
MIN_LEAVES = 6
MAX_LEAVES = 63
ROOT_ROWS_PER_LEAF = 16  # the leaves grow with the square root of the rows, from 10,000 on
MIN_BINS = 63
MAX_BINS = 1_023  # a step in the outcome can be placed no more finely than a bin
ROWS_PER_BIN = 200
MIN_ROWS_IN_LEAF = 10
SMALLEST_LEAF_IS_ONE_IN = 10_000
LEARNING_RATE = 0.15  # high, since the trees only mend a regression
LEAF_PENALTY = 3
MIN_ROWS_IN_TREE_CATEGORY = 20
TREE_CATEGORY_SMOOTHING = 5
MAX_ROUNDS = 600
MAX_TREE_WORK = 150_000_000  # rounds times rows, which bounds the time
PATIENCE = 15  # rounds without a gain
MIN_GAIN = 0.01  # the relative fall in cross-validated loss; a smaller one counts if it exceeds the next
MIN_GAIN_IN_ERRORS = 3  # standard errors, at which trees or a network stay however small their gain
CHANCE_GAIN = 8  # over the rows: about what stopping at the best round can gain by luck
PROPENSITY_SLACK = 0.005  # of the loss: the last rounds gain next to nothing, and reshuffle the strata

# The network.

MIN_ROWS_FOR_NETWORK = 8_000  # with fewer, it seldom beats the regression, and would double the time
NETWORK_LAYERS = (32, 32, 32)  # on simulated smooth surfaces, as good as two layers of 64 and quicker
NETWORK_STEPS = 16  # times the square root of the rows
NETWORK_BATCH = 256
NETWORK_STEP_SIZE = 0.02
MAX_NETWORK_INPUTS = 64  # the most important covariates go first; the trees see them all
MAX_NETWORK_CATEGORIES = 32  # of one covariate
ROWS_FOR_IMPORTANCE = 2_000

# Categories without indicators. Each z is that of a score test: see `factors/factor.py`.

MANY_CATEGORIES = 50  # more get effects of their own, in place of shrunken indicators
FEW_CATEGORIES = 20  # so do more than this, if they are small
LARGE_CATEGORY = 30  # rows
FACTOR_Z = 2  # a false alarm costs only a little precision, and a miss leaves bias
STRONG_FACTOR_Z = 3
CONFOUNDING_CLUSTER_Z = 2.5  # for a warning, which 1% of sound studies then draw
NOMINAL_CODES_Z = 4  # high, since every covariate of whole numbers is tested
MAX_CORRELATION_OF_NOMINAL_CODES = 0.25  # between the residuals at neighbouring numbers; more is a curve
MIN_SHARE_WITHIN = 0.05  # of the treatment's variance, below which fixed effects would absorb the treatment
AMPLE_SHARE_WITHIN = 0.25  # below this, they more than double the standard error
MIN_INFORMATION_FOR_SLOPE = 1.5  # the sum of (t - mean t)^2, which three units of each arm give
MAX_BACKFITS = 100
BACKFIT_TOLERANCE = 1e-9  # a change in the residuals, as a share of their variance
INTERCEPT_ROUNDS = 6  # Newton steps for the categories' log odds
MAX_TREE_CATEGORIES = 250  # of one covariate; scikit-learn's trees take no more
MIN_ROWS_TO_SPLIT_ON = 200  # in a smaller category the trees would only learn its noise

# Rows that repeat a unit.

MAX_ROWS_PER_UNIT = 100  # more rows with one key are a cell of the covariates
MIN_REPEATED_UNITS = 15  # that chance would have given both arms
MIN_REPEATED_SHARE = 0.1  # of the rows; fewer hardly move the interval
MAX_MIXED_SHARE = 0.2  # of those 15 or more, that do hold both arms

# Covariates that predict only the treatment. Overlap is the share of its variance that is left unexplained.

POOR_OVERLAP = 0.5  # below this, leaving them out is tried
WORTHWHILE_OVERLAP_GAIN = 1.5  # the ratio for which that is kept
HOPELESS_OVERLAP = 0.05  # the least that it must leave
MIN_SQUARES_WITHIN_ARMS = 20  # of a standardised covariate: five rows that break an even split give this

# Poor positivity.

POOR_POSITIVITY_ODDS = 9  # against an arm, beyond what its rarity makes usual: the common limit of 0.9
POSITIVITY_TOLERANCE = 0.1  # of the target units, who may lie there unbalanced without widening the interval

# Outcomes that are missing.

MIN_ROWS_FOR_RESPONSE = 10  # of an arm with an outcome, and without one
MIN_RESPONSE_EVIDENCE = 4  # twice the gain in left-out log likelihood, which is seldom above 0 by chance
MIN_RESPONSE_PROBABILITY = 0.05  # so that no responder stands for more than 20 units

# Tests on the residuals.

FEW_EFFECTIVE_CLUSTERS = 8  # degrees of freedom, below which a clustered variance is too often far too small
MIN_EVIDENCE_OF_VARIATION = 3  # standard errors, below which every unit is given the same effect
