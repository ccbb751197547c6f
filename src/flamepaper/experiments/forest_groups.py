"""How many units stand behind one unit's estimate in a causal forest."""

import pandas as pd

from flamepaper.baselines.causal_forest import leaf_sharing
from flamepaper.experiments.settings import Settings
from flamepaper.experiments.simulations import simulate
from flamepaper.experiments.summary import Summary


def count_sharing(settings: Settings) -> Summary:
    simulation = simulate(**settings["design"])
    trees = settings["tree_counts"]
    units = leaf_sharing(
        simulation.data,
        simulation.covariates,
        trees,
        samples_per_tree=settings["samples_per_tree"],
        seed=settings["design"]["seed"],
    )
    sharing = dict(zip(trees, units, strict=True))
    measurements = {f"sharing_at_{count}_trees": sharing.get(count) for count in (1000, 5000)}
    return Summary({"sharing.csv": pd.DataFrame({"trees": trees, "units": units})}, measurements)
