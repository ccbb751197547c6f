# The synthetic experiments that measure time. Each job claims every core, so that it runs alone.

TIMING = SYNTHETIC["timing"]


rule time_method:
    input:
        FRESH,
        timed_code,
    output:
        f"{BUILD}/timing/{{method}}.json",
    log:
        f"{LOGS}/timing/{{method}}.log",
    conda:
        ENVIRONMENT
    threads: workflow.cores
    params:
        method=timed_method,
        design=TIMING["design"],
        limits=lambda wildcards: TIMING["limits"] | TIMING["methods"][wildcards.method].get("limits", {}),
    message:
        "Timing {wildcards.method}"
    script:
        "../scripts/time_method.py"


rule summarise_timing:
    input:
        code_of("summarise_timing"),
        records=expand(rules.time_method.output, method=TIMING["methods"]),
    output:
        tables=result_files("timing"),
        measurements=measurements_file("timing"),
    log:
        f"{LOGS}/timing/summarise.log",
    conda:
        ENVIRONMENT
    params:
        settings=TIMING,
    script:
        "../scripts/summarise_timing.py"


rule time_scaling:
    input:
        FRESH,
        code_of("time_scaling"),
        sources("flamematch"),
    output:
        times=f"{RESULTS}/scaling/times.csv",
        machine=f"{RESULTS}/scaling/machine.txt",
    log:
        f"{LOGS}/scaling/time.log",
    conda:
        ENVIRONMENT
    threads: workflow.cores
    params:
        settings=SYNTHETIC["scaling"],
    message:
        "Timing both engines at each size"
    script:
        "../scripts/time_scaling.py"


rule summarise_scaling:
    input:
        code_of("summarise_scaling"),
        times=f"{RESULTS}/scaling/times.csv",
    output:
        measurements_file("scaling"),
    log:
        f"{LOGS}/scaling/summarise.log",
    conda:
        ENVIRONMENT
    script:
        "../scripts/summarise_scaling.py"
