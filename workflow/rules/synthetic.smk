# The experiments on simulated data: simulate, run each method, summarise, draw.

from flamepaper.imports import imported_files

# For each experiment: the tables that its figures read, its other results, and its figures.
SYNTHETIC_OUTPUTS = {
    "irrelevant": (
        ["estimates.csv", "errors.csv", "levels.csv"],
        ["accuracy.md"],
        ["irrelevant_true_vs_estimated", "irrelevant_error_by_method", "irrelevant_search_by_level"],
    ),
    "timing": (["times.csv"], ["times.md"], ["timing_by_method"]),
    "variance": (["sd_bounds.csv"], [], ["variance_bound_by_level"]),
    "misspecification": (["estimates.csv"], [], ["misspecification_true_vs_estimated"]),
    "scaling": (["times.csv"], ["machine.txt"], ["scaling_time_by_size"]),
    "tradeoff": (
        ["levels.csv", "groups.csv"],
        [],
        ["tradeoff_matched_by_level", "tradeoff_effect_by_level", "tradeoff_effect_by_matched"],
    ),
    "decay": (["groups.csv"], ["levels.csv"], ["decay_effect_by_level"]),
    "forest_groups": (["sharing.csv"], [], ["forest_leaf_sharing_by_trees"]),
}
SYNTHETIC = {name: load_experiment(name) for name in SYNTHETIC_OUTPUTS}
WITH_CASES = [name for name, settings in SYNTHETIC.items() if "vary" in settings]


def code_of(script, *modules):
    """A script and the flamepaper files it imports, with those of `modules`, which it loads by name."""
    files = [f"src/flamepaper/{module}.py" for module in modules]
    return imported_files(f"workflow/scripts/{script}.py", *files)


def result_files(name):
    drawn, others, _ = SYNTHETIC_OUTPUTS[name]
    return [report(f"{RESULTS}/{name}/{file}", category=name) for file in drawn + others]


def baseline_of(wildcards):
    """What a baseline's job depends on; a new label must not rerun it."""
    baseline = SYNTHETIC[wildcards.experiment]["baselines"][wildcards.baseline]
    return {key: value for key, value in baseline.items() if key != "label"}


rule simulate_cases:
    input:
        FRESH,
        code_of("simulate_cases"),
    output:
        directory(f"{BUILD}/{{experiment}}/cases"),
    log:
        f"{LOGS}/{{experiment}}/simulate.log",
    wildcard_constraints:
        experiment="|".join(WITH_CASES),
    conda:
        ENVIRONMENT
    params:
        design=lambda wildcards: SYNTHETIC[wildcards.experiment]["design"],
        vary=lambda wildcards: SYNTHETIC[wildcards.experiment]["vary"],
    script:
        "../scripts/simulate_cases.py"


rule match_cases:
    """Run FLAME-bit and FLAME-db, and fail unless they agree on every unit."""
    input:
        code_of("match_cases"),
        sources("flamematch"),
        cases=rules.simulate_cases.output[0],
    output:
        **{table: f"{BUILD}/{{experiment}}/flame/{table}.parquet" for table in ("units", "groups", "levels")},
    log:
        f"{LOGS}/{{experiment}}/flame.log",
    conda:
        ENVIRONMENT
    params:
        vary=lambda wildcards: SYNTHETIC[wildcards.experiment]["vary"],
        variants=lambda wildcards: SYNTHETIC[wildcards.experiment]["flame"],
    message:
        "Matching the data of {wildcards.experiment} on both engines"
    script:
        "../scripts/match_cases.py"


rule estimate_cases:
    input:
        lambda wildcards: code_of("estimate_cases", f"baselines/{baseline_of(wildcards)['method']}"),
        cases=rules.simulate_cases.output[0],
    output:
        f"{BUILD}/{{experiment}}/baselines/{{baseline}}.parquet",
    log:
        f"{LOGS}/{{experiment}}/{{baseline}}.log",
    priority: 1  # these are the longest jobs, so they start first
    conda:
        ENVIRONMENT
    params:
        vary=lambda wildcards: SYNTHETIC[wildcards.experiment]["vary"],
        method=baseline_of,
    script:
        "../scripts/estimate_cases.py"


for name in WITH_CASES:

    rule:
        name:
            f"summarise_{name}"
        input:
            code_of("summarise_cases", f"experiments/{name}"),
            cases=expand(rules.simulate_cases.output, experiment=name)[0],
            flame=expand(rules.match_cases.output, experiment=name),
            baselines=expand(
                rules.estimate_cases.output, experiment=name, baseline=SYNTHETIC[name].get("baselines", [])
            ),
        output:
            tables=result_files(name),
            measurements=measurements_file(name),
        log:
            f"{LOGS}/{name}/summarise.log",
        conda:
            ENVIRONMENT
        params:
            experiment=name,
            settings=SYNTHETIC[name],
        script:
            "../scripts/summarise_cases.py"


rule count_leaf_sharing:
    input:
        FRESH,
        code_of("count_leaf_sharing"),
    output:
        tables=result_files("forest_groups"),
        measurements=measurements_file("forest_groups"),
    log:
        f"{LOGS}/forest_groups/count.log",
    conda:
        ENVIRONMENT
    params:
        settings=SYNTHETIC["forest_groups"],
    script:
        "../scripts/count_leaf_sharing.py"


for name, (drawn, _, stems) in SYNTHETIC_OUTPUTS.items():

    rule:
        name:
            f"draw_{name}"
        input:
            code_of("draw_synthetic", f"figures/{name}"),
            tables=[f"{RESULTS}/{name}/{file}" for file in drawn],
        output:
            **{stem: figure_files(name, stem) for stem in stems},
        log:
            f"{LOGS}/{name}/draw.log",
        conda:
            ENVIRONMENT
        params:
            experiment=name,
        script:
            "../scripts/draw_synthetic.py"

    rule:
        name:
            name
        input:
            publish(name, result_files(name), *(figure_files(name, stem) for stem in stems)),
