"""The result of a match, and everything that can be asked of it."""

import copy
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, overload
from warnings import warn

import pandas as pd

from flamematch import tables
from flamematch.core.chunks import joined
from flamematch.core.options import (
    Estimand,
    Measure,
    Regressor,
    as_names,
    check_choice,
    check_examples,
    check_whole,
)
from flamematch.core.summary import Analysis, AnyEstimand, Summary
from flamematch.diagnostics.balance import balance_table
from flamematch.diagnostics.decided import find_notes
from flamematch.diagnostics.importance import importance_table
from flamematch.diagnostics.input_checks import check_later
from flamematch.diagnostics.sensitivity import Sensitivity, sensitivity
from flamematch.diagnostics.subgroup_effects import cumulative_columns, subgroup_table, subgroup_warnings
from flamematch.diagnostics.warnings import corrected_fault, find_warnings
from flamematch.errors import InputError
from flamematch.inference import effects, weights
from flamematch.inference.instrument import LocalEffect
from flamematch.inference.intervals import Effect
from flamematch.inference.other_outcomes import about
from flamematch.inference.question import Question
from flamematch.inference.sample import MatchedSample
from flamematch.inference.subgroups import divide
from flamematch.report import explain, journal_tables
from flamematch.report.labels import Labels, choose_labels, label_of, labelled
from flamematch.report.methods_paragraph import methods_paragraph, with_references
from flamematch.report.summary import QUANTILE_GROUPS, summarise
from flamematch.report.text import as_text
from flamematch.saving.destination import PathLike, as_path, new_folder

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from flamematch.diagnostics.heterogeneity import Heterogeneity
    from flamematch.inference.smoothing import SmoothedEffects
    from flamematch.saving.pickling import Packed


class Result:
    """What `estimate`, `nearest`, `match` and `load` return. Tables are built when first asked for.

    Where no estimand is given, it is the ATT after `estimate`, the ATE after `match`, and after `nearest` the one
    that the sets were made for. With an instrument it is "late".

    After a run in a database it holds temporary tables there, until `close` or the end of a `with` block.

    Example:
        The examples of the methods use this result, on quitting smoking and gaining weight.

        >>> import flamematch
        >>> from causaldata import nhefs_complete
        >>> data = nhefs_complete.load_pandas().data
        >>> result = flamematch.estimate(data, "qsmk", "wt82_71", covariates=["sex", "age", "wt71"])
        >>> len(result.units)
        1566
    """

    def __init__(self, sample: MatchedSample, inputs: Sequence[Path] = (), is_loaded: bool = False) -> None:
        self._record = sample.record
        self._sample = sample
        self._inputs = inputs
        self._is_loaded = is_loaded

    @cached_property
    def units(self) -> pd.DataFrame:
        """One row per input row, under its index: status, group, level, treated, outcome and cate."""
        return joined(tables.unit_chunks(self._sample))

    @cached_property
    def groups(self) -> pd.DataFrame:
        """One row per group: its level, sizes, mean outcomes, cate, sd_bound, and the values matched on."""
        return joined(tables.group_chunks(self._sample), keeps_index=False)

    @cached_property
    def levels(self) -> pd.DataFrame:
        """One row per level from 0: what was dropped, PE, BF, and the units and groups newly matched."""
        return tables.levels_table(self._record)

    @property
    def stop_reason(self) -> str:
        """Why the search for matches ended, in a sentence."""
        return self._record.stop_reason

    @property
    def covariates(self) -> list[Hashable]:
        """The names of the covariates."""
        return [covariate.name for covariate in self._record.plan.covariates]

    @property
    def dropped(self) -> list[Hashable]:
        """The covariates in the order in which they were first dropped."""
        names = self.covariates
        return [names[j] for j in tables.dropped_positions(self._record)]

    @property
    def notes(self) -> list[str]:
        """What was merged, binned, left out or guessed."""
        return find_notes(self._sample, self._question(adjust=False))

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the estimates, worst first, each with what to do about it. Every summary shows them."""
        return find_warnings(self._sample, self._question())

    def matched_on(self, level: int) -> list[Hashable]:
        """Return the covariates on which the groups of a level agree.

        Args:
            level: A level of the search, from 0.

        Returns:
            The covariates' names.

        Example:
            >>> result.matched_on(0)
            ['sex', 'age', 'wt71']
        """
        check_whole("level", level, 0)
        if level >= len(self._record.levels):
            raise InputError(f"There is no level {level}: the last is {len(self._record.levels) - 1}.")
        return [self._record.plan.covariates[j].name for j in self._record.levels[level].step.kept]

    @overload
    def effect(
        self,
        estimand: Literal["late"],
        *,
        measure: Measure = ...,
        adjust: bool | None = ...,
        confidence: float = ...,
        outcome: Hashable = ...,
        population: bool = ...,
    ) -> LocalEffect: ...

    @overload
    def effect(
        self,
        estimand: Estimand | None = ...,
        *,
        measure: Measure = ...,
        adjust: bool | None = ...,
        confidence: float = ...,
        outcome: Hashable = ...,
        population: bool = ...,
    ) -> Effect: ...

    def effect(
        self,
        estimand: AnyEstimand | None = None,
        *,
        measure: Measure = "difference",
        adjust: bool | None = None,
        confidence: float = 0.95,
        outcome: Hashable = None,
        population: bool = False,
    ) -> Effect:
        """Estimate the average effect of the treatment on the matched units.

        Args:
            estimand: Whom to describe: all matched units ("ate"), the treated ("att") or the controls ("atc").
                With an instrument it is the compliers ("late").
            measure: "difference"; for an outcome of 0 and 1, "risk_ratio" or "odds_ratio"; for costs or counts,
                "mean_ratio".
            adjust: False gives the plain matched difference. By default a model of the outcome corrects for the
                differences that matching left.
            confidence: The level of the confidence interval.
            outcome: Another column of the data, whose effect is found on the same matches.
            population: Give the interval for the effect in the population that the units were drawn from. It is
                wider than that for the sample's own effect if effects vary. The estimate is the same.

        Returns:
            An `Effect`. With an instrument it is a `LocalEffect`, which also describes the first stage.

        Raises:
            InputError: Nobody was matched, or the question has no answer for this run.

        Example:
            >>> att = result.effect("att")
            >>> 0 < att.ci_low < att.estimate < att.ci_high
            True
        """
        question = self._question(estimand, adjust, measure, confidence, outcome, population)
        effect, undefined = effects.overall_effect(self._sample, question)
        if undefined:
            raise InputError(undefined)
        self._warn_of(question)
        return effect

    def effect_by(
        self,
        covariate: Hashable | Sequence[Hashable],
        estimand: AnyEstimand | None = None,
        *,
        measure: Measure = "difference",
        adjust: bool | None = None,
        confidence: float = 0.95,
        outcome: Hashable = None,
        population: bool = False,
    ) -> pd.DataFrame:
        """Estimate the effect in each subgroup, and test whether the subgroups differ.

        Every matched unit counts in its own subgroup. With `adjust=False`, `match` and `nearest` compare only units
        that agree on the column, and warn of those that they leave out.

        Args:
            covariate: Any column of the data that was measured before the treatment, whose categories or bins are the
                subgroups. A list of two columns gives every combination of them. "level" divides the units by the
                level at which they were matched, unless the data has a column of that name.
            estimand: Whom to describe: all matched units ("ate"), the treated ("att") or the controls ("atc").
            measure: "difference"; for an outcome of 0 and 1, "risk_ratio" or "odds_ratio"; for costs or counts,
                "mean_ratio".
            adjust: False gives the plain matched difference. By default a model of the outcome corrects for the
                differences that matching left.
            confidence: The level of the confidence interval.
            outcome: Another column of the data, whose effect is found on the same matches.
            population: Give the interval for the effect in the population that the units were drawn from. It is
                wider than that for the sample's own effect if effects vary. The estimate is the same.

        Returns:
            A row for each subgroup, with `estimate`, `std_error`, `ci_low`, `ci_high`, `units` and `p_value`.
            `p_interaction`, the same in every row, tests whether all subgroups have the same effect. `max_smd` is the
            subgroup's largest standardised mean difference; `summary` also names the covariate that has it. By level,
            `cumulative_estimate`, `cumulative_ci_low`, `cumulative_ci_high` and `cumulative_units` describe all the
            units matched up to each.

        Example:
            >>> len(result.effect_by("sex"))
            2
            >>> len(result.effect_by(["sex", "exercise"]))
            6
        """
        question = self._question(estimand, adjust, measure, confidence, outcome, population, by=[covariate])
        subgroups = divide(self._sample, covariate, question.outcome)
        for sentence in subgroup_warnings(self._sample, subgroups, question):
            warn(sentence, stacklevel=2)
        self._warn_of(question)
        table = subgroup_table(self._sample, subgroups, question).drop(columns="least_balanced")
        if subgroups.levels:
            return table.join(cumulative_columns(self._sample, subgroups, question))
        return table

    def heterogeneity(
        self, *, groups: int = QUANTILE_GROUPS, confidence: float = 0.95, outcome: Hashable = None
    ) -> "Heterogeneity":
        """Test whether the effect varies, and find the covariates that it varies with.

        Each unit's effect is predicted by models that did not see the unit. They are fitted to all rows that were not
        excluded, matched or not, or to a sample of a large table. From a database, those rows are fetched.

        Args:
            groups: How many quantile groups of predicted effect to form.
            confidence: The level of the intervals, and 1 less that of the tests.
            outcome: Another column of the data, whose effect is examined.

        Returns:
            A `Heterogeneity`, with the `p_value`, the effect in each of the `groups`, and what it `varies_with`.

        Raises:
            InputError: The run has an instrument or no outcome, or too few units.

        Example:
            >>> found = result.heterogeneity()
            >>> 0 < found.p_value <= 1, len(found.groups)
            (True, 4)
        """
        from flamematch.diagnostics.heterogeneity import heterogeneity

        check_whole("groups", groups, 2)
        question = Question(confidence=confidence, outcome=outcome)
        found = heterogeneity(self._sample, question.outcome, groups, question.confidence)
        return copy.deepcopy(found)  # the user may change its tables

    def sensitivity(
        self, estimand: AnyEstimand | None = None, *, confidence: float = 0.95, outcome: Hashable = None
    ) -> Sensitivity:
        """Find how strong an unmeasured confounder would have to be, to explain the effect away.

        Args:
            estimand: Whom to describe: all matched units ("ate"), the treated ("att") or the controls ("atc").
            confidence: The level of the interval and of the test.
            outcome: Another column of the data, whose effect is found on the same matches.

        Returns:
            A `Sensitivity`, with the E-value, the robustness value and Rosenbaum's Gamma.

        Example:
            >>> result.sensitivity().e_value > 2
            True
        """
        question = self._question(estimand, confidence=confidence, outcome=outcome)
        return sensitivity(self._sample, question, True)

    def matched_data(self, estimand: AnyEstimand | None = None) -> pd.DataFrame:
        """Return your matched rows with their weights, for an analysis of your own.

        A weighted regression of outcome on treatment returns `effect(adjust=False)`, but not its standard error.
        The weights leave out the outcome model's correction. Those of `estimate` count on it, and balance mainly
        what predicts the run's own outcome, so for another kind of analysis take the rows of `nearest`.
        `group` is the first group that held the unit. With replacement, as after `estimate`, a unit serves in other
        groups too, so a value of `group` may have only one arm: do not use it for fixed effects or clustering.
        `matched_sets` lists every set whole.

        Args:
            estimand: Whom to describe: all matched units ("ate"), the treated ("att") or the controls ("atc").

        Returns:
            The rows under their index, with `group` and the estimand's `weight` as the last columns. Rows of
            weight 0, which replacement can leave, are left out. A treatment or outcome that had to be recoded is
            added as `treated` or `outcome`. Where you have a column of the same name, yours keeps it and ours ends
            in `_match`, as in `weight_match`, with a Python warning.

        Example:
            >>> list(result.matched_data("att").columns[-2:])
            ['group', 'weight']
        """
        return joined(weights.matched_chunks(self._sample, self._weighting(estimand)))

    def matched_sets(self, estimand: AnyEstimand | None = None) -> pd.DataFrame:
        """List who was matched to whom. A unit that serves in several sets has a row in each.

        Args:
            estimand: Whom to describe: all matched units ("ate"), the treated ("att") or the controls ("atc").

        Returns:
            Your rows under their index, set by set and the treated first, with the columns that `matched_data` adds
            and `distance`. A unit's weights add up to its weight in `matched_data`. After `nearest`, each set is
            formed around one unit, and `distance` is measured from it. The other methods form no such sets, so there
            it is missing.

        Example:
            >>> list(result.matched_sets().columns[-3:])
            ['group', 'weight', 'distance']
        """
        return weights.matched_sets(self._sample, self._weighting(estimand))

    def effective_sample_size(self, estimand: AnyEstimand | None = None) -> dict[str, float]:
        """Find how many equally weighted units each arm's weighted units are worth, by Kish's formula.

        Args:
            estimand: Whom to describe: all matched units ("ate"), the treated ("att") or the controls ("atc").

        Returns:
            The sizes, under "treated" and "control".

        Example:
            >>> round(result.effective_sample_size("att")["treated"])
            403
        """
        return dict(weights.effective_sample_size(self._sample, self._weighting(estimand)))

    def matches_of(self, unit: Hashable = None, *, position: int | None = None) -> pd.DataFrame:
        """List the members of a matched unit's group.

        Args:
            unit: Its value in the `id_column`, if the run has one, and otherwise its label in the index of `units`.
            position: Or its place in `units`, from 0, for an index with repeats.

        Returns:
            A row for each member, the unit itself first, with the values that they were matched on.

        Example:
            >>> int(result.matches_of(10).index[0])
            10
        """
        found = explain.find_position(self._sample, unit, position)
        return explain.own_group(self._sample, self.units, found)

    def explain(self, unit: Hashable = None, n: int = 5, *, position: int | None = None) -> pd.DataFrame:
        """Show a matched unit beside its own matches in the other arm, in the values that your table holds.

        Args:
            unit: Its value in the `id_column`, if the run has one, and otherwise its label in the index of `units`.
            n: The most matches to show.
            position: Or its place in `units`, from 0, for an index with repeats.

        Returns:
            The unit first, and then its matches, nearest first. The covariates come first, the most important
            leading, and then `treated`, `outcome`, `weight` and `distance`. A match's weight is its share among all
            the unit's matches. After `nearest` the distance is the one matched on; otherwise it weights each
            standardised covariate by its importance. Where a covariate has one of those four names, ours ends in
            `_match`.

        Raises:
            InputError: There is no such unit, or it was not matched.

        Example:
            >>> result.explain(10, n=3).shape
            (4, 7)
        """
        check_whole("n", n, 1)
        found = explain.find_position(self._sample, unit, position)
        return explain.explain(self._sample, found, n)

    def smooth(self, model: Literal["forest", "boosting"] | Regressor = "forest") -> "SmoothedEffects":
        """Regress the matched units' own effects (`cate`) on their covariates.

        Args:
            model: A scikit-learn regressor, which is copied, or "forest" or "boosting".

        Returns:
            A `SmoothedEffects`, whose `predict` also takes new rows.

        Example:
            >>> from sklearn.linear_model import Ridge
            >>> len(result.smooth(Ridge()).predict(data.head(3)))
            3
        """
        from flamematch.inference.smoothing import SmoothedEffects

        return SmoothedEffects(self._sample, model)

    def balance(self, estimand: AnyEstimand | None = None) -> pd.DataFrame:
        """Compare the arms' covariates, among the eligible units and then among the weighted matches.

        Args:
            estimand: Whom to describe: all matched units ("ate"), the treated ("att") or the controls ("atc").

        Returns:
            Each arm's share of each category, under the index (covariate, category as text). A column of more than
            two numbers also has a "(mean)" row, and so, in the last row, has the run's "propensity" score. The columns
            are treated, control, smd and, for a mean, variance_ratio, each `_before` and `_after`. The standardised
            mean difference (smd) divides by the standard deviation, before matching, of the arms that the estimand
            describes. The variance ratio is the treated's over the controls'.

        Example:
            >>> bool(result.balance()["smd_after"].abs().max() < 0.1)
            True
        """
        return balance_table(self._sample, self._weighting(estimand))

    def importance(self, estimand: AnyEstimand | None = None) -> pd.DataFrame:
        """Rank the covariates by how much they matter to the outcome, and show how well each was matched.

        Args:
            estimand: Whose weights `smd_after` uses: those of all matched units ("ate"), the treated ("att") or the
                controls ("atc").

        Returns:
            A row for each covariate, the most important first. `cost` is the rise in prediction error (PE) without
            it. `share_matched` is the share of the eligible treated whose group agrees on it, and `smd_after` the size
            of its largest standardised mean difference in the baseline table. `rank` counts from 1, and lay from
            `rank_low` to `rank_high` in 90% of resamples. A run that learned from no outcome has no cost or range.

        Example:
            >>> result.importance().index[0]
            'age'
        """
        return importance_table(self._sample, self._weighting(estimand)).copy()

    def table(self, name: Literal["baseline", "effects", "importance"], **shown: Any) -> pd.DataFrame:
        """Lay out a table as a journal prints it.

        Args:
            name: "baseline" has each arm's covariates, before and after matching. "effects" has the arms' mean
                outcomes and the effects, with intervals and p-values, and any subgroups. "importance" has the ranking
                of the covariates.
            shown: Any arguments of `summary`, such as `estimand="att"`, `by="sex"` or `labels={...}`.

        Returns:
            A table of text. Its `to_latex`, `to_csv`, `to_excel`, `to_html` and `to_markdown` escape your own text.

        Example:
            >>> result.table("baseline")["Before matching"].iloc[0].tolist()
            ['403', '1,163', '']
            >>> latex = result.table("effects", by="sex").to_latex()
        """
        check_choice("table", name, ("baseline", "effects", "importance"))
        summary = labelled(self.summary(**shown))
        if name == "baseline":
            return journal_tables.as_frame(journal_tables.baseline_table(self._sample, summary))
        if name == "importance":
            return journal_tables.as_frame(journal_tables.importance_table(summary))
        _refuse_without_effect(summary)
        return journal_tables.as_frame(journal_tables.effects_table(summary))

    def methods(self, **shown: Any) -> str:
        """Describe the analysis for a paper.

        Args:
            shown: Any arguments of `summary`. Give those of your tables, so that it describes what you report.

        Returns:
            The methods paragraph, and under it the works that it cites, one a line.

        Example:
            >>> result.methods().startswith("We estimated the average treatment effect on the treated (ATT)")
            True
        """
        return with_references(*methods_paragraph(self._record, labelled(self.summary(**shown))))

    def plot_balance(
        self,
        estimand: AnyEstimand | None = None,
        *,
        max_rows: int = 30,
        labels: Labels | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a Love plot: the standardised mean differences of the baseline table, sorted by size.

        Args:
            estimand: Whom to describe: all matched units ("ate"), the treated ("att") or the controls ("atc").
            max_rows: Of a longer table, only so many of the largest differences are shown.
            labels: Display names by column. By default, the file's variable labels.
            ax: The matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The matplotlib figure.

        Example:
            >>> result.plot_balance().savefig("balance.png")
        """
        from flamematch.report import plots

        check_whole("max_rows", max_rows, 1)
        weighting = self._weighting(estimand)
        return plots.plot_balance(self._sample, weighting, choose_labels(self._record, labels), max_rows, ax)

    def plot_importance(
        self,
        estimand: AnyEstimand | None = None,
        *,
        max_rows: int = 30,
        labels: Labels | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw `importance`, with panels for the cost, the range of the rank, the share matched and the imbalance.

        Args:
            estimand: Whom to describe: all matched units ("ate"), the treated ("att") or the controls ("atc").
            max_rows: Only so many of the most important covariates are shown.
            labels: Display names by column. By default, the file's variable labels.
            ax: The matplotlib axes to draw the first panel on. By default, all are drawn on a new figure.

        Returns:
            The matplotlib figure.

        Example:
            >>> result.plot_importance().savefig("importance.png")
        """
        from flamematch.report import plots

        check_whole("max_rows", max_rows, 1)
        shown = choose_labels(self._record, labels)
        ranking = self.importance(estimand).rename(partial(label_of, shown))
        return plots.plot_importance(ranking, max_rows, ax)

    def plot_overlap(self, estimand: AnyEstimand | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the propensity score in each arm, before matching and among the weighted matches.

        `match` has no such score, so one is fitted for the plot, as `heterogeneity` would.

        Args:
            estimand: Whom to describe: all matched units ("ate"), the treated ("att") or the controls ("atc").
            ax: The matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The matplotlib figure.

        Example:
            >>> result.plot_overlap().savefig("overlap.png")
        """
        from flamematch.report import plots

        return plots.plot_overlap(self._sample, self._weighting(estimand), ax)

    def plot_subgroups(
        self, by: Hashable | Iterable[Hashable], *, ax: "Axes | None" = None, **shown: Any
    ) -> "Figure":
        """Draw a forest plot: the effect overall and in each subgroup, with the tests of interaction.

        Args:
            by: A column, or a list of columns to take one at a time. "sex:age" crosses two.
            ax: The matplotlib axes to draw on. By default, those of a new figure.
            shown: Any other arguments of `summary`, such as `measure="risk_ratio"` or `labels={...}`.

        Returns:
            The matplotlib figure.

        Example:
            >>> result.plot_subgroups(["sex", "age"]).savefig("subgroups.png")
        """
        from flamematch.report import plots

        summary = self.summary(by=by, **shown)
        _refuse_without_effect(summary)
        if len(summary["subgroups"]) > plots.MAX_SUBGROUPS:
            raise InputError(
                f"A forest plot has room for {plots.MAX_SUBGROUPS} subgroups, not {len(summary['subgroups']):,}. "
                "`effect_by` lists them all."
            )
        return plots.plot_subgroups(labelled(summary), ax)

    def plot_levels(self, *, labels: Labels | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the share of each arm that is matched, and the prediction error, level by level.

        Args:
            labels: Display names by column. By default, the file's variable labels.
            ax: The matplotlib axes to draw on, where the prediction error gets a second scale. By default, those of
                a new figure.

        Returns:
            The matplotlib figure.

        Example:
            >>> result.plot_levels().savefig("levels.png")
        """
        from flamematch.report import plots

        if not self._sample.method.wording.has_levels:
            raise InputError(f"`{self._record.method}` drops no covariates, so there are no levels to plot.")
        return plots.plot_levels(self._record, choose_labels(self._record, labels), ax)

    def plot_effects(self, *, labels: Labels | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw each group's difference in means against its size; with thousands of groups, their density.

        Args:
            labels: Display names by column. By default, the file's variable labels.
            ax: The matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The matplotlib figure.

        Example:
            >>> result.plot_effects().savefig("groups.png")
        """
        from flamematch.report import plots

        effects.check_own_effects(self._record, "plot_effects")
        overall = self.effect() if self._record.n_groups else None
        outcome = label_of(choose_labels(self._record, labels), self._record.plan.outcome.name)
        return plots.plot_effects(tables.group_effects(self._sample), outcome, overall, ax)

    def summary(
        self,
        estimand: AnyEstimand | None = None,
        *,
        by: Hashable | Iterable[Hashable] = (),
        measure: Measure = "difference",
        adjust: bool | None = None,
        confidence: float = 0.95,
        outcome: Hashable = None,
        population: bool = False,
        heterogeneity: bool = False,
        labels: Labels | None = None,
    ) -> Summary:
        """Gather the effects, counts, drops, warnings and settings. `print(result)` shows the same as text.

        Args:
            estimand: Whom the subgroups, the balance and the effective sample size describe.
            by: Columns to give the effect by, one at a time, as `effect_by` does. "sex:age" crosses two.
            measure: "difference"; for an outcome of 0 and 1, "risk_ratio" or "odds_ratio"; for costs or counts,
                "mean_ratio".
            adjust: False gives the plain matched difference. By default a model of the outcome corrects for the
                differences that matching left.
            confidence: The level of the confidence interval.
            outcome: Another column of the data, whose effect is found on the same matches.
            population: Give the interval for the effect in the population that the units were drawn from. It is
                wider than that for the sample's own effect if effects vary. The estimate is the same.
            heterogeneity: Also test whether the effect varies, as the method of that name does.
            labels: Display names by column, for tables, plots and reports. By default, the file's variable labels.

        Returns:
            Plain values, as `--json` prints them. Every effect that the run can give is there. One that cannot be
            estimated is None, with a `reason`.

        Example:
            >>> result.summary()["att"]["units"]
            403
        """
        question = self._question(estimand, adjust, measure, confidence, outcome, population, by)
        return summarise(self._sample, question, labels, heterogeneity)

    def report(self, path: PathLike, *, examples: int = 0, **shown: Any) -> None:
        """Write a report for readers who do not program: a self-contained HTML page, or a Word file.

        Args:
            path: The file to write, which is for Word if it ends in .docx. Only another report is replaced, and a
                Word report only if it was never edited.
            examples: How many typical treated units to show beside their matches, up to 50. These are rows of your
                data, so by default there are none.
            shown: Any arguments of `summary`, such as `estimand="att"`, `by="sex"` or `labels={...}`.

        Example:
            >>> result.report("report.html", by="sex")
            >>> result.report("report.docx", labels={"qsmk": "quitting smoking"})
        """
        from flamematch.report.document import build_report
        from flamematch.saving import writing

        check_examples(examples)
        document = build_report(self._sample, self.summary(**shown), self._question(**shown), examples)
        writing.write_report(document, path, self._inputs if examples else ())

    def save(
        self,
        folder: PathLike,
        *,
        matched_data: bool = False,
        matched_sets: bool = False,
        columns: Hashable | Iterable[Hashable] = None,
        examples: int = 0,
        **shown: Any,
    ) -> None:
        """Write the tables, the summary, the report and the columns in use, for `flamematch.load` to read.

        Nobody can read the folder who cannot read the files that the rows came from.

        Args:
            folder: It must be new, empty, or an earlier result left unchanged. It appears whole or not at all.
            matched_data: Also write `matched_data` as matched.csv. The folder then keeps all your columns.
            matched_sets: Also write `matched_sets` as sets.csv. This too keeps all your columns.
            columns: More columns to keep, as later outcomes or subgroups; or "all". A result that was loaded keeps
                all that it has, unless you name some.
            examples: How many typical treated units report.html shows beside their matches.
            shown: Any arguments of `summary`, for summary.json, report.html and the weights in those two files.

        Example:
            >>> result.save("result", matched_data=True)
        """
        from flamematch.report.document import build_report
        from flamematch.saving import writing

        check_examples(examples)
        summary = self.summary(**shown)
        question = self._question(**shown)
        is_all = isinstance(columns, str) and columns == "all"
        kept = None
        if not (is_all or matched_data or matched_sets or (self._is_loaded and columns is None)):
            kept = writing.columns_to_keep(self._sample, question, as_names(columns))
        with new_folder(folder, self._inputs) as empty:
            report = partial(build_report, self._sample, question=question, examples=examples)
            writing.save(
                self._sample, summary, report, empty, kept, with_data=matched_data, with_sets=matched_sets
            )

    def export(self, table: Literal["units", "groups"], destination: PathLike) -> None:
        """Write the units or the groups out. If the run was in a database, Python never holds the table whole.

        Args:
            table: "units" or "groups".
            destination: A new .parquet file or, after a run in a database, the name of a new table there.

        Example:
            >>> result.export("units", "units.parquet")
        """
        from flamematch.saving import writing

        writing.export(self._sample, table, destination, self._inputs)

    def close(self) -> None:
        """Remove the temporary tables of a run in a database. Tables already fetched stay usable.

        Example:
            >>> with flamematch.match(data, "qsmk", "wt82_71", covariates=["sex"], engine="duckdb") as in_database:
            ...     units = in_database.units  # the end of the block closes it
        """
        self._sample.matches.close()

    def _question(
        self,
        estimand: str | None = None,
        adjust: bool | None = None,
        measure: str = "difference",
        confidence: float = 0.95,
        outcome: Hashable = None,
        population: bool = False,
        by: Hashable | Iterable[Hashable] = (),
        **_how_shown: Any,
    ) -> Question:
        """Return the question that these arguments of `summary` ask, once the checks of the input have passed."""
        record = self._record
        estimands = self._sample.method.estimands(record.settings)
        adjust = record.adjusts_by_default if adjust is None else adjust
        question = Question.of(
            estimands,
            record.plan.uptake is not None,
            estimand,
            adjust,
            measure=measure,
            confidence=confidence,
            by=by,
            outcome=outcome,
            population=population,
        )
        if self._is_loaded:
            self._check_saved(question)
        check_later(self._sample, question)
        return question

    def _check_saved(self, question: Question) -> None:
        try:
            about(self._sample, question.outcome)
            for columns in question.by:
                divide(self._sample, columns, question.outcome)
        except InputError as error:
            raise InputError(
                f"{error} A saved result has only the columns that were saved with it: see `columns` (--columns)."
            ) from None

    def _weighting(self, estimand: str | None) -> str:
        """Weights and balance need no effect, so with an instrument every estimand has them."""
        if estimand is not None and self._record.plan.uptake is not None:
            return Question(estimand).weighting
        return self._question(estimand, adjust=False).weighting

    def _warn_of(self, question: Question) -> None:
        """An `Effect` has no room for what a summary would say of another outcome, or of a corrected fault."""
        ours = self._record.plan
        theirs = about(self._sample, question.outcome).record.plan
        for sentence in (*corrected_fault(self._sample, question), *theirs.warnings, *theirs.notes):
            if sentence not in (*ours.warnings, *ours.notes):
                warn(sentence, stacklevel=3)

    def _repr_html_(self) -> str:
        from flamematch.report.html import notebook_html

        return notebook_html(self.summary())

    def __str__(self) -> str:
        return as_text(self.summary())

    def __repr__(self) -> str:
        matched = self._record.n_matched
        rows = sum(self._record.counts)
        return f"<flamematch.Result: {matched:,} of {rows:,} rows matched; print it for more>"

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the record, the matches and the fitted models. All else is worked out again when it is asked for."""
        from flamematch.saving.pickling import pack

        return _unpickled, (pack(self._sample), self._inputs, self._is_loaded)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()


def _refuse_without_effect(summary: Analysis) -> None:
    effect = summary[summary["estimand"]]
    if effect["estimate"] is None:
        raise InputError(f"There is no effect to show. {effect['reason']}")


def _unpickled(packed: "Packed", inputs: Sequence[Path], is_loaded: bool) -> Result:
    return Result(packed.unpacked(), inputs, is_loaded)


def load(folder: PathLike) -> Result:
    """Open a result that `Result.save` or `--out` wrote, with this or any earlier release.

    Args:
        folder: The folder's path.

    Returns:
        A `Result` that answers as the saved one did, with no need of the data or the database.

    Raises:
        InputError: The folder is not a result, is damaged, or is in a newer format.

    Example:
        >>> result.save("saved")
        >>> flamematch.load("saved").effect() == result.effect()
        True
    """
    from flamematch.saving.state import read_state

    return Result(read_state(folder), [as_path(folder).resolve()], is_loaded=True)
