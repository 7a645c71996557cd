"""The `nivp` command. Each subcommand imports what it needs, so that `--help` answers at once."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from nivp.errors import InputError, StoreError


def main(argv: Sequence[str] | None = None) -> None:
    words = list(sys.argv[1:] if argv is None else argv)
    split = words.index("--") if "--" in words else len(words)
    arguments = _parser().parse_args(words[:split])
    arguments.snakemake = words[split + 1 :]
    try:
        arguments.command(arguments)
    except (InputError, StoreError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="nivp", description="Solve initial-value PDEs with neural networks."
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    run = commands.add_parser(
        "run",
        help="solve the runs of a config, or go on with them",
        epilog="Whatever follows `--` goes to Snakemake, as in: nivp run -- --dry-run",
    )
    run.set_defaults(command=_run)
    check = commands.add_parser("check", help="validate a config and show how it is understood")
    check.set_defaults(command=_check)
    for command in (run, check):
        command.add_argument("config", nargs="?", default="config.yaml", help="(config.yaml)")
    run.add_argument("--cores", type=_cores, metavar="N", help="cores to use (all)")
    run.add_argument("--results", metavar="DIR", help="replaces the config's `results`")

    init = commands.add_parser("init", help="write a starter config.yaml and a SLURM profile")
    init.add_argument("name", nargs="?", help="an example or a built-in problem to start from")
    init.set_defaults(command=_init)

    problems = commands.add_parser("problems", help="list the examples and the built-in problems")
    problems.set_defaults(command=_problems)

    status = commands.add_parser("status", help="show how far each run is")
    status.add_argument("folder", nargs="?", default="results", metavar="DIR", help="(results)")
    status.set_defaults(command=_status)
    return parser


def _cores(text: str) -> str:
    if text != "all" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError("give a positive whole number, or `all`")
    return text


def _run(arguments: argparse.Namespace) -> None:
    from nivp.pipeline.bundle import ROOT
    from nivp.pipeline.rules import CONFIG_VARIABLE, RESULTS_VARIABLE

    os.environ[CONFIG_VARIABLE] = arguments.config
    if arguments.results is not None:
        os.environ[RESULTS_VARIABLE] = arguments.results
    command = [sys.executable, "-P", "-m", "snakemake", *arguments.snakemake]
    # Last, so that these flags end any list that the user's arguments began.
    command += ["--snakefile", str(ROOT / "Snakefile")]
    command += ["--workflow-profile", str(ROOT / "profiles" / "default")]
    # On a cluster, a number of cores would cap every job's threads.
    if arguments.cores or not _names_cores_or_cluster(arguments.snakemake):
        command += ["--cores", arguments.cores or "all"]
    os.execv(sys.executable, command)


def _names_cores_or_cluster(words: list[str]) -> bool:
    flags = ("--cores", "-c", "--jobs", "-j", "--profile", "--executor", "-e")
    return any(word.startswith(flags) for word in words)


def _check(arguments: argparse.Namespace) -> None:
    from nivp.config.describe import describe
    from nivp.config.load import load_config
    from nivp.pipeline.machine import sparing_the_gpu

    with sparing_the_gpu():
        config = load_config(arguments.config)
    for run in config.runs.values():
        print(describe(run, config.pde(run.problem)), end="\n\n")
    for name, study in config.studies.items():
        print(f"{name}: a study of the kind `{study.kind}`", end="\n\n")
    for name in config.superseded:
        print(config.kept_note(name), end="\n\n")
    print(f"{arguments.config} is valid. Its results go to {config.results}")


def _init(arguments: argparse.Namespace) -> None:
    from nivp.pipeline.bundle import write_starter

    for path in write_starter(Path(), arguments.name):
        print(f"Wrote {path}")
    print("Next: nivp run config.yaml")


def _problems(_arguments: argparse.Namespace) -> None:
    from nivp.pipeline.bundle import EXAMPLES
    from nivp.pipeline.examples import find_examples, summary
    from nivp.problem.catalog import builtins

    examples = {name: summary(path) for name, path in find_examples(EXAMPLES).items()}
    groups = {
        "Examples, for `nivp init NAME`:": examples,
        "Built-in problems, also for `problem: NAME` in a config:": builtins(),
    }
    width = max(len(name) for group in groups.values() for name in group)
    for heading, group in groups.items():
        print(heading)
        for name, description in group.items():
            print(f"  {name:<{width}}  {description}")


def _status(arguments: argparse.Namespace) -> None:
    from nivp.pipeline.summary import print_status

    print_status(Path(arguments.folder))
