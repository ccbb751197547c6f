rule claims:
    """Check every claim of every experiment against its measurements."""
    input:
        sources("flamepaper/claims.py", "flamepaper/markdown.py"),
        measurements=[measurements_file(name) for name in CLAIMS],
    output:
        report(f"{RESULTS}/claims.md", category="claims"),
    log:
        f"{LOGS}/claims.log",
    conda:
        ENVIRONMENT
    params:
        claims=CLAIMS,
        quick=QUICK,
    script:
        "../scripts/write_ledger.py"
