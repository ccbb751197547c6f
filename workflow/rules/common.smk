# What every rule file builds on. An experiment called NAME is wired like this:
#
#     SETTINGS = load_experiment("NAME")
#
#     rule run_NAME:
#         input: FRESH, sources("flamepaper/experiments/NAME.py", "flamematch")
#         output: table=f"{RESULTS}/NAME/table.csv", measurements=measurements_file("NAME")
#         params: settings=SETTINGS        # a change to the YAML reruns the rule; pass only what it uses
#         log: f"{LOGS}/NAME/run.log"
#         conda: ENVIRONMENT
#         script: "../scripts/run_NAME.py"
#
#     rule draw_NAME:                      # listed in profiles/figures/config.yaml; reads only RESULTS
#         input: sources("flamepaper/figures/NAME.py", STYLE), table=rules.run_NAME.output.table
#         output: figure_files("NAME", "what_it_shows")
#         ...
#
#     rule NAME:
#         input: publish("NAME", rules.run_NAME.output, rules.draw_NAME.output)
#
# A rule that measures time sets `threads: workflow.cores`, which keeps every other job out.

from pathlib import Path

from snakemake.exceptions import WorkflowError

from flamepaper.experiments.settings import read_experiment

QUICK = {"true": True, "false": False}.get(str(config.get("quick", False)).lower())
if QUICK is None:
    raise WorkflowError(f"quick must be true or false, not {config['quick']!r}.")

ROOT = "quick/" if QUICK else ""
RESULTS = f"{ROOT}results"
FIGURES = f"{ROOT}paper_figures"
BUILD = f"{ROOT}build"
LOGS = f"{BUILD}/logs"
ENVIRONMENT = "../../environment.yml"
STYLE = "flamepaper/figures/style.py"

# An input of every rule that computes from scratch. A clone lacks it, so the committed results are
# recomputed there, whatever dates git gave the files.
FRESH = f"{BUILD}/started"

CLAIMS = {}
PUBLISHED = []


def load_experiment(name):
    """The checked settings of experiments/NAME.yaml, at this run's sizes. Its claims join the ledger."""
    settings, claims = read_experiment(name, quick=QUICK)
    if claims:
        CLAIMS[name] = claims
    return settings


def sources(*paths):
    """The code at these files or folders under src/. Snakemake does not follow imports, so rules list it."""
    files = []
    for path in (Path("src", path) for path in paths):
        files += sorted(path.rglob("*.py")) if path.is_dir() else [path]
    return [file.as_posix() for file in files]


def measurements_file(name):
    """Where an experiment that has claims must call `flamepaper.claims.write_measurements`."""
    return f"{RESULTS}/{name}/measurements.json"


def figure_files(name, stem):
    """The PNG and the PDF of one figure of experiment NAME; the PNG goes into `snakemake --report`."""
    return [report(f"{FIGURES}/{stem}.png", category=name), f"{FIGURES}/{stem}.pdf"]


def publish(name, *outputs):
    """Add paths, or lists of paths, to the default target, and return them as the input of target NAME."""
    paths = [FRESH, *([measurements_file(name)] if name in CLAIMS else [])]
    for output in outputs:
        paths += [str(output)] if isinstance(output, str) else map(str, output)
    paths = list(dict.fromkeys(paths))
    PUBLISHED.extend(path for path in paths if path not in PUBLISHED)
    return paths


rule start:
    output:
        touch(FRESH),
