rule measure_memory:
    """Match a table that is larger than the memory allowed, on both engines."""
    input:
        FRESH,
        code_of("measure_memory"),
        sources("flamematch"),
    output:
        tables=[captioned(f"{RESULTS}/beyond_memory/memory.md", "beyond_memory", "beyond_memory_table")],
        measurements=measurements_file("beyond_memory"),
    log:
        f"{LOGS}/beyond_memory/measure.log",
    conda:
        ENVIRONMENT
    params:
        settings=load_experiment("beyond_memory"),
    script:
        "../scripts/measure_memory.py"


rule beyond_memory:
    input:
        publish("beyond_memory", rules.measure_memory.output),
