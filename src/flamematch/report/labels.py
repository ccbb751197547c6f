"""Display names for columns, such as "Age, years" for `age`."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeVar

from flamematch.core.record import Record
from flamematch.core.summary import Analysis
from flamematch.errors import InputError

Labels = Mapping[Any, str]
Labelled = TypeVar("Labelled", bound=Analysis)
# The keys, at any depth of a summary, that hold a column's name or a list of names.
_NAMES = {"treatment", "outcome", "weights", "cluster", "strata", "covariate", "column", "crossed_with"}
_NAMES |= {"least_balanced", "covariates", "exact", "dropped", "never_dropped", "columns", "varies_with"}


def choose_labels(record: Record, given: Labels | None, others: Iterable[Hashable] = ()) -> dict[str, str]:
    """Return the labels of the run's columns and of some `others`, by the text of their names.

    Those that are `given` replace the file's own. They may come from a whole codebook, so the rest are passed over.
    """
    if given is not None and not hasattr(given, "items"):
        raise InputError(
            f"labels must be a dict from column to text, as in {{'age': 'Age, years'}}, not {given!r}."
        )
    known = dict(record.labels)
    if given is not None:
        known |= {str(name): str(label) for name, label in given.items()}
    plan = record.plan
    columns = [plan.treatment, plan.outcome, *plan.covariates, *plan.carried.values()]
    names = dict.fromkeys(map(str, [*(column.name for column in columns), *others]))
    labels = {name: known[name] for name in names if known.get(name)}
    uses = Counter(labels.values())
    return {name: label if uses[label] == 1 else f"{label} ({name})" for name, label in labels.items()}


def label_of(labels: Mapping[str, str], name: Hashable) -> str:
    return labels.get(str(name), str(name))


def labelled(summary: Labelled) -> Labelled:
    """Return the summary with labels in place of the columns' names, for text that readers of a paper will see.

    Warnings and notes keep the names, since they say what to type.
    """
    labels = summary["labels"]

    def shown(value: Any, is_name: bool) -> Any:
        if isinstance(value, dict):
            return {key: shown(part, key in _NAMES) for key, part in value.items()}
        if isinstance(value, list):
            return [shown(part, is_name) for part in value]
        return labels.get(str(value), value) if is_name and value is not None else value

    copy = shown(summary, False) | {"labels": labels, "settings": summary["settings"]}
    if instrument := copy["instrument"]:  # elsewhere a "name" is a decision's
        instrument["name"] = shown(instrument["name"], True)
    return copy
