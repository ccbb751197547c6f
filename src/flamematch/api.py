"""The entry points of the library."""

import os
from collections.abc import Hashable, Iterable, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

from flamematch.core.options import (
    Algorithm,
    Bins,
    Distance,
    Estimand,
    MissingRule,
    ModelName,
    Options,
    Regressor,
    SetAlgorithm,
    as_names,
    check_model,
)
from flamematch.core.read_options import ReadOptions
from flamematch.methods.running import Matcher, run
from flamematch.opening import open_engine
from flamematch.opening.fetching import open_in_memory
from flamematch.result import Result
from flamematch.saving.destination import input_files


def match(
    data: Any,
    treatment: Hashable,
    outcome: Hashable = None,
    covariates: Iterable[Hashable] | None = None,
    *,
    holdout: Any = None,
    C: float | None = None,
    epsilon: float | None = None,
    exact: Iterable[Hashable] = (),
    order: Iterable[Hashable] | None = None,
    algorithm: Algorithm = "flame",
    replace: bool = False,
    engine: Any = "bit",
    seed: int = 0,
    model: ModelName | Regressor | None = None,
    missing: MissingRule = "category",
    bins: Bins = None,
    treated_value: object = None,
    event_value: object = None,
    control_value: object = None,
    weights: Hashable | None = None,
    cluster: Hashable | None = None,
    strata: Hashable | None = None,
    instrument: Hashable | None = None,
    id_column: Hashable | None = None,
    max_levels: int | None = None,
    stop_at_share: float | None = None,
    flame_levels: int | None = None,
    allow: Iterable[str] = (),
    read: ReadOptions | None = None,
    threads: int | None = None,
    memory_limit: str | None = None,
    progress: bool = False,
) -> Result:
    """Match treated and control units exactly, on as many of the covariates that matter as possible.

    Args:
        data: A pandas, Polars or Arrow table, or a file's path. With a database engine, also a table's name.
        treatment: The column that says who was treated. It must have two values.
        outcome: A column of numbers, or of two values. With `order` it may be None, to match before any is seen.
        covariates: The columns to match on. By default, every other column that is not empty or an id.
        holdout: The rows that show which covariates predict the outcome: a second table, or a share of
            `data`, which is then not matched. By default a seeded 20% of each arm.
        C: What new matches are worth against prediction error (PE), in its units. By default, scale-free.
        epsilon: How far PE may rise above that with all covariates; `math.inf` never stops. By default,
            scale-free.
        exact: Covariates that are never dropped, and are binned only if `bins` names them.
        order: Drop just these, in this order, with no holdout. An empty order is plain exact matching.
        algorithm: "flame" drops one covariate at a time; "dame" tries sets in order of PE; "hybrid" does
            the first and then the second.
        replace: Let matched units serve again as partners at later levels.
        engine: "bit" (in memory), "duckdb", "duckdb:///file.db", "postgresql://...", an open DuckDB or
            psycopg connection, or a SparkSession.
        seed: Fixes the holdout split, the folds and samples of the models, and the unset seeds of `model`.
        model: A scikit-learn regressor, or "forest" or "boosting", for a cross-validated PE in place of
            the default "ridge".
        missing: A missing covariate is a "category" of its own, or it can "never" match, or we "drop" the
            row, or "impute" the commonest value.
        bins: The number of quantile bins for continuous covariates (4 by default), False for no binning,
            or a dict from column to a count, a list of edges, or False.
        treated_value: The value of `treatment` that means treated, where that is not plain.
        event_value: The value of a two-valued `outcome` that counts as 1, where that is not plain.
        control_value: With `treated_value`, the two arms to compare where there are more. Other rows are excluded.
        weights: A column of sampling weights. Rows of weight 0 are excluded.
        cluster: A column of clusters, such as schools or a survey's primary sampling units.
        strata: A column of the survey's design strata, within which clusters are numbered.
        instrument: A column of two values that affects the treatment, and the outcome only through it (the
            exclusion restriction). Its arms are matched in place of the treatment's, and `effect` gives the LATE.
        id_column: A column of unique whole numbers or text. It fixes the split whatever the row order, and
            a table in a database needs one.
        max_levels: Stop after this level. DAME and the hybrid stop at 10,000 by default.
        stop_at_share: Stop once this share of the eligible treated is matched.
        flame_levels: How many covariates the hybrid drops before it turns to DAME. By default, all but 10.
        allow: The names of checks of the input to overrule, such as "repeated_rows" for a bootstrap's sample. A
            refusal gives its check's name.
        read: Overrides for whatever the reader would guess about a file or its values.
        threads: How many cores to use. By default, all.
        memory_limit: For DuckDB, the memory past which it spills to disk, such as "2GB".
        progress: Show a progress bar on standard error.

    Returns:
        A `Result`, with the matched groups, the effects and the diagnostics.

    Raises:
        InputError: The data or the options cannot be used. The message names the cause.

    Example:
        >>> import flamematch
        >>> from causaldata import nhefs_complete
        >>> data = nhefs_complete.load_pandas().data
        >>> result = flamematch.match(data, "qsmk", "wt82_71", covariates=["sex", "age", "wt71"], exact=["sex"])
        >>> round(result.effect("att").estimate)
        3
    """
    from flamematch.methods.flame.options import FlameOptions
    from flamematch.methods.flame.steps import FlameMatcher

    options = Options(
        treatment=treatment,
        outcome=outcome,
        covariates=None if covariates is None else as_names(covariates),
        exact=as_names(exact),
        order=None if order is None else as_names(order),
        seed=seed,
        missing=missing,
        bins=bins,
        treated_value=treated_value,
        event_value=event_value,
        control_value=control_value,
        weights=weights,
        cluster=cluster,
        strata=strata,
        instrument=instrument,
        id_column=id_column,
        allow=tuple(map(str, as_names(allow))),
        read=ReadOptions() if read is None else read,
        threads=threads,
        memory_limit=memory_limit,
        progress=progress,
    )
    own = FlameOptions(
        holdout=holdout,
        C=C,
        epsilon=epsilon,
        algorithm=algorithm,
        replace=replace,
        model=model,
        max_levels=max_levels,
        stop_at_share=stop_at_share,
        flame_levels=flame_levels,
    )
    own.check(options)
    is_data = holdout is data or (isinstance(holdout, str | os.PathLike) and str(holdout) == str(data))
    return run_method(FlameMatcher(own, is_data), data, options, engine, own.holdout_table)


def estimate(
    data: Any,
    treatment: Hashable,
    outcome: Hashable,
    covariates: Iterable[Hashable] | None = None,
    exact: Iterable[Hashable] = (),
    engine: Any = "bit",
    seed: int = 0,
    *,
    model: ModelName | Regressor | None = None,
    missing: MissingRule = "category",
    bins: Bins = None,
    treated_value: object = None,
    event_value: object = None,
    control_value: object = None,
    weights: Hashable | None = None,
    cluster: Hashable | None = None,
    strata: Hashable | None = None,
    instrument: Hashable | None = None,
    id_column: Hashable | None = None,
    allow: Iterable[str] = (),
    read: ReadOptions | None = None,
    threads: int | None = None,
    memory_limit: str | None = None,
    progress: bool = False,
) -> Result:
    """Estimate the effect of a treatment by doubly robust matching, with cross-fitted outcome and propensity models.

    Units are matched within strata of the propensity score (the probability of treatment) and the prognostic score
    (the expected outcome without it), on as many of the covariates that matter as possible. Units outside the
    common support stay unmatched.

    Args:
        data: A pandas, Polars or Arrow table, or a file's path. With a database engine, also a table's name.
        treatment: The column that says who was treated. It must have two values.
        outcome: A column of numbers, or of two values.
        covariates: The columns to adjust for, which should all have been measured before the treatment. By
            default, every other column that is not empty or an id.
        exact: Covariates on which every group must agree.
        engine: "bit" (in memory), "duckdb", "duckdb:///file.db", "postgresql://...", an open DuckDB or
            psycopg connection, or a SparkSession.
        seed: Fixes the folds, and the sample of a large table to which the models are fitted.
        model: A scikit-learn regressor, or "ridge", "forest" or "boosting", to predict the outcome in place of ours.
        missing: A missing covariate is a "category" of its own, or it can "never" match, or we "drop" the
            row, or "impute" the commonest value. For multiple imputation, see `pool`.
        bins: The bins that groups agree on and that tables show: a count for continuous covariates (4 by default),
            False, or a dict from column to a count, a list of edges, or False. The models see the numbers themselves.
        treated_value: The value of `treatment` that means treated, where that is not plain.
        event_value: The value of a two-valued `outcome` that counts as 1, where that is not plain.
        control_value: With `treated_value`, the two arms to compare where there are more. Other rows are excluded.
        weights: A column of sampling weights. Rows of weight 0 are excluded.
        cluster: A column of clusters, such as schools or a survey's primary sampling units.
        strata: A column of the survey's design strata, within which clusters are numbered.
        instrument: A column of two values that affects the treatment, and the outcome only through it (the
            exclusion restriction). Its arms are matched in place of the treatment's, and `effect` gives the LATE.
        id_column: A column of unique whole numbers or text. It fixes the sample of a large table whatever the row
            order, and a table in a database needs one.
        allow: The names of checks of the input to overrule, such as "repeated_rows" for a bootstrap's sample. A
            refusal gives its check's name.
        read: Overrides for whatever the reader would guess about a file or its values.
        threads: How many cores to use. By default, all.
        memory_limit: For DuckDB, the memory past which it spills to disk, such as "2GB".
        progress: Show a progress bar on standard error.

    Returns:
        A `Result`, with the matched groups, the effects and the diagnostics.

    Raises:
        InputError: The data or the options cannot be used. The message names the cause.

    Example:
        >>> import flamematch
        >>> from causaldata import nhefs_complete
        >>> data = nhefs_complete.load_pandas().data
        >>> result = flamematch.estimate(data, "qsmk", "wt82_71", covariates=["sex", "age", "wt71"])
        >>> round(result.effect("att").estimate)
        3
    """
    from flamematch.methods.augmented.steps import AugmentedMatcher

    options = Options(
        treatment=treatment,
        outcome=outcome,
        covariates=None if covariates is None else as_names(covariates),
        exact=as_names(exact),
        seed=seed,
        missing=missing,
        bins=bins,
        treated_value=treated_value,
        event_value=event_value,
        control_value=control_value,
        weights=weights,
        cluster=cluster,
        strata=strata,
        instrument=instrument,
        id_column=id_column,
        allow=tuple(map(str, as_names(allow))),
        read=ReadOptions() if read is None else read,
        threads=threads,
        memory_limit=memory_limit,
        progress=progress,
    )
    options.check_outcome()
    check_model(model)
    return run_method(AugmentedMatcher(model), data, options, engine)


def nearest(
    data: Any,
    treatment: Hashable,
    outcome: Hashable = None,
    covariates: Iterable[Hashable] | None = None,
    *,
    distance: Distance | None = None,
    propensity: Hashable | None = None,
    algorithm: SetAlgorithm = "greedy",
    estimand: Estimand = "att",
    ratio: int = 1,
    replace: bool | None = None,
    caliper: float | Mapping[Any, float | timedelta] | None = None,
    exact: Iterable[Hashable] = (),
    engine: Any = "bit",
    seed: int = 0,
    missing: MissingRule = "category",
    bins: Bins = None,
    treated_value: object = None,
    event_value: object = None,
    control_value: object = None,
    weights: Hashable | None = None,
    cluster: Hashable | None = None,
    strata: Hashable | None = None,
    instrument: Hashable | None = None,
    id_column: Hashable | None = None,
    allow: Iterable[str] = (),
    read: ReadOptions | None = None,
    threads: int | None = None,
    memory_limit: str | None = None,
    progress: bool = False,
) -> Result:
    """Match units to their nearest in the other arm, in sets that a person can read, and estimate the effect.

    Ties are broken at random, by the seed and what the rows hold, never by the order of the rows or the covariates.

    Args:
        data: A pandas, Polars or Arrow table, or a file's path. With a database engine, also a table's name.
        treatment: The column that says who was treated. It must have two values.
        outcome: A column of numbers, or of two values. It may be None, to match before any is seen.
        covariates: The columns to match on, which should all have been measured before the treatment. By default,
            every other column that is not empty or an id.
        distance: "learned" weights the covariates by how well they predict the outcome, and is the default with
            one. "propensity", the default without one or with a score of your own, is the score's logit.
            "mahalanobis" counts all covariates alike.
        propensity: A column of your own probabilities of treatment, in place of our logistic regression's.
        algorithm: "greedy" lets the units choose in turn, the hardest to match first. "optimal" finds the least
            total distance. "full" does so with every unit, in sets of any size.
        estimand: Whom the matches serve: the treated ("att"), the controls ("atc") or both ("ate").
        ratio: The most partners for each unit that is served.
        replace: Let a partner serve several units, in greedy matching. By default it does for the ATE, and where
            there is no caliper and the partners are fewer than the units that they serve.
        caliper: How far apart matched units may be. A number is in standard deviations of the propensity score's
            logit. A dict such as {"age": 5} is in the covariates' own units, or days for a date; its key
            "propensity" adds a caliper on the score.
        exact: Covariates on which matched units must agree.
        engine: Where a table is kept, as in `estimate`. The matching runs in memory, on the columns in use.
        seed: Fixes the tie-breaking, the folds, and the sample of a large table to which models are fitted.
        missing: A missing covariate is a "category" of its own, or its unit can "never" match, or we "drop" the
            row, or "impute" the median or the commonest value. For multiple imputation, see `pool`.
        bins: The bins that tables show and that `exact` agrees on, as in `estimate`. Distances use the numbers.
        treated_value: The value of `treatment` that means treated, where that is not plain.
        event_value: The value of a two-valued `outcome` that counts as 1, where that is not plain.
        control_value: With `treated_value`, the two arms to compare where there are more. Other rows are excluded.
        weights: A column of sampling weights. Rows of weight 0 are excluded.
        cluster: A column of clusters, such as schools or a survey's primary sampling units.
        strata: A column of the survey's design strata, within which clusters are numbered.
        instrument: Refused. Use `estimate` or `match`.
        id_column: A column of unique whole numbers or text. It settles ties between identical rows, and a table in
            a database needs one.
        allow: The names of checks of the input to overrule, such as "repeated_rows" for a bootstrap's sample. A
            refusal gives its check's name.
        read: Overrides for whatever the reader would guess about a file or its values.
        threads: How many cores to use. By default, all.
        memory_limit: For DuckDB, the memory past which it spills to disk while the columns are fetched.
        progress: Show a progress bar on standard error.

    Returns:
        A `Result`, in which each group is a matched set. `Result.matched_sets` lists them.

    Raises:
        InputError: The data or the options cannot be used. The message names the cause.

    Example:
        >>> import flamematch
        >>> from causaldata import nhefs_complete
        >>> data = nhefs_complete.load_pandas().data
        >>> pairs = flamematch.nearest(data, "qsmk", "wt82_71", ["sex", "age", "wt71"], distance="propensity")
        >>> len(pairs.groups)
        403
    """
    from flamematch.methods.nearest.options import NearestOptions
    from flamematch.methods.nearest.steps import NearestMatcher

    options = Options(
        treatment=treatment,
        outcome=outcome,
        covariates=None if covariates is None else as_names(covariates),
        exact=as_names(exact),
        seed=seed,
        missing=missing,
        bins=bins,
        treated_value=treated_value,
        event_value=event_value,
        control_value=control_value,
        weights=weights,
        cluster=cluster,
        strata=strata,
        instrument=instrument,
        propensity=propensity,
        id_column=id_column,
        allow=tuple(map(str, as_names(allow))),
        read=ReadOptions() if read is None else read,
        threads=threads,
        memory_limit=memory_limit,
        progress=progress,
    )
    own = NearestOptions.of(
        options,
        algorithm=algorithm,
        estimand=estimand,
        distance=distance,
        ratio=ratio,
        replace=replace,
        caliper=caliper,
    )
    return run_method(NearestMatcher(own), data, options, engine, in_memory=True)


def run_method(
    matcher: Matcher,
    data: Any,
    options: Options,
    engine: Any = "bit",
    holdout: Any = None,
    *,
    in_memory: bool = False,
) -> Result:
    """Open the tables, and run a method on them. With `in_memory`, a database only supplies the rows."""
    opened = (
        open_in_memory(engine, data, options) if in_memory else open_engine(engine, data, holdout, options)
    )
    try:
        is_named = isinstance(data, str | os.PathLike) and data != "-"
        name = Path(data).name if is_named else None
        sample = run(matcher, opened, options, name, opened.data.variable_labels)
        database = engine.removeprefix("duckdb:///") if isinstance(engine, str) else None
        return Result(sample, input_files(data, holdout, database))
    except BaseException:
        opened.close()
        raise
