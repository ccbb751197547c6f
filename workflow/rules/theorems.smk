THEOREMS = load_experiment("theorems")


rule run_theorems:
    """Check the paper's theorems and propositions in exact arithmetic."""
    input:
        FRESH,
        sources("flamepaper/theorems", "flamepaper/claims.py", "flamematch"),
    output:
        expand(
            f"{RESULTS}/theorems/{{table}}.csv",
            table=[
                "bias",
                "terms_2",
                "terms_3",
                "recursion",
                "adversarial",
                "worst_case_bound",
                "empirical_bound",
                "bit_vector_example",
            ],
        ),
        report(f"{RESULTS}/theorems/bias.txt", category="theorems"),
        f"{RESULTS}/theorems/bias.tex",
        verdicts=report(f"{RESULTS}/theorems/verdicts.txt", category="theorems"),
        measurements=measurements_file("theorems"),
    log:
        f"{LOGS}/theorems/run.log",
    conda:
        ENVIRONMENT
    params:
        settings=THEOREMS,
    script:
        "../scripts/run_theorems.py"


rule theorems:
    """Print a verdict for each statement. The rule has no output, so it prints on every call."""
    input:
        publish("theorems", rules.run_theorems.output),
    log:
        f"{LOGS}/theorems/verdicts.log",
    conda:
        ENVIRONMENT
    params:
        verdicts=rules.run_theorems.output.verdicts,
    shell:
        "cat {params.verdicts:q}"
