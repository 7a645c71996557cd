"""What the rules ask about their jobs. The .smk files hold no logic of their own."""

import atexit
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nivp.errors import InputError, StoreError
from nivp.pipeline import cards, machine
from nivp.pipeline.slurm import notice_every_ending
from nivp.pipeline.task import PATTERNS, STAMPS, Task, load_tasks, workstation_threads
from nivp.store.files import file_failure

if TYPE_CHECKING:
    from nivp.config.load import Config
    from nivp.pipeline.controller import Controller

MOST_NOTES = 5  # on runs that keep their settings; a sweep may have thousands

# How `nivp run` names its config and results: text that Snakemake must not parse or pass on.
CONFIG_VARIABLE, RESULTS_VARIABLE = "NIVP_CONFIG", "NIVP_RESULTS"


class Pipeline:
    command = (
        "exec {params.python:q} -P -m nivp.pipeline {wildcards.run} {wildcards.fingerprint} "
        "{threads} 2> {log:q}"
    )

    def __init__(self, workflow: Any, module_config: Mapping[str, Any] | None) -> None:
        """`module_config` is None unless the rules are a module of another workflow."""
        self._workflow, self.module_config = workflow, module_config
        self._controller: Controller | None = None
        self._settled = self._claimed = False
        # On a cluster's node, the tasks are those that the controller left.
        self._stored_tasks = cache(load_tasks)
        if workflow.is_main_process:
            with _refusing(), machine.sparing_the_gpu():
                self._control()

    @property
    def gpu_command(self) -> str:
        """That of a rule which has the `gpu` resource."""
        return f"export {cards.BOOKED_VARIABLE}={{resources.gpu}}; {self.command}"

    def stamp(self, rule: str) -> str:
        return PATTERNS[rule]

    def log(self, rule: str) -> str:
        """What a job wrote to its error stream. Its lasting log is in the run's folder."""
        return str(STAMPS / "{run}" / "errors" / f"{rule}.{{fingerprint}}.log")

    def everything(self, _wildcards: Any) -> list[str]:
        """Each task comes after its parents, which keeps Snakemake's recursion shallow."""
        if self._controller is None:
            return []
        self._settle(self._controller)
        graph = self._controller.graph
        # Snakemake's report would fail on a page that is not there yet.
        reporting = any(word.partition("=")[0] in ("--report", "--reporter") for word in sys.argv)
        if reporting and not self._executing:
            return [stamp for stamp in graph.tasks if stamp in graph.finished]
        return list(graph.tasks)

    def inputs(self, wildcards: Any) -> list[str]:
        return self._task(wildcards).inputs

    def threads(self, wildcards: Any) -> int:
        threads = self._task(wildcards).request.threads
        if not self._on_workstation or threads == 1:
            return threads
        assert self._controller is not None
        cores = self._workflow.resource_settings.cores or 1
        return workstation_threads(cores, len(self._controller.config.runs))

    def mem_mb(self, wildcards: Any) -> int:
        return self._task(wildcards).request.mem_mb

    def runtime(self, wildcards: Any) -> int:
        return self._task(wildcards).request.runtime

    def gpu(self, wildcards: Any) -> int:
        return self._gpus(self._task(wildcards))

    def group(self, wildcards: Any) -> str | None:
        """None on a workstation, where Snakemake's check of groups would be quadratic in vain."""
        return None if self._on_workstation else self._task(wildcards).request.group

    def environment(self, wildcards: Any) -> str | None:
        """A conda environment made from envs/. Snakemake calls conda for any that is named."""
        if not self._uses_conda():
            return None
        task = self._task(wildcards)
        may_see_one = task.request.device == "auto" and not self._on_workstation
        return "nivp-cuda" if self._gpus(task) or may_see_one else "nivp-cpu"

    def python(self, _wildcards: Any) -> str:
        return "python" if self._uses_conda() else sys.executable

    def title(self, wildcards: Any) -> str:
        task = self._task(wildcards)
        origin = f", from {Path(task.sources[0]).name}" if task.rule == "share" else ""
        return f"{Path(task.folder).name}: {task.job}{origin}"

    def labels(self, wildcards: Any) -> dict[str, str]:
        """Snakemake would read a brace in a label as a wildcard."""
        name = Path(self._task(wildcards).folder).name
        return {"run": name.replace("{", "(").replace("}", ")")}

    def start(self) -> None:
        assert self._controller is not None
        due = {str(stamp) for job in self._workflow.dag.needrun_jobs() for stamp in job.output}
        with _refusing():
            self._controller.start(due & self._controller.graph.tasks.keys())

    def _settle(self, controller: "Controller") -> None:
        """Do what depends on Snakemake's executor, which is unknown while the Snakefile is read.

        This runs as the job graph is begun. The hook `onstart` comes after the scheduler is made.
        """
        if self._settled:
            return
        self._settled = True
        if self._executing:
            with _refusing():
                controller.claim()
            self._claimed = True
        else:
            controller.release()
        if self._on_workstation:
            self._bound_resources(controller)
        else:
            notice_every_ending()
        if self.module_config is not None:
            self._join_host(controller)

    def _bound_resources(self, controller: "Controller") -> None:
        """Jobs run side by side while their memory fits. By default GPU jobs take turns."""
        bounds = {"mem_mb": machine.memory_mb()}
        if any(map(self._gpus, controller.graph.tasks.values())):
            bounds["gpu"] = 1
        for name, bound in bounds.items():
            if name not in self._workflow.global_resources:
                self._workflow.register_resource(name, bound)
        if "gpu" in bounds:
            cards.offer(int(self._workflow.global_resources["gpu"].value))

    def _join_host(self, controller: "Controller") -> None:
        """A module gets neither its `onstart` nor profiles/default."""
        from snakemake.io import IOFile

        host_hook = self._workflow._onstart

        def both(log: Any) -> None:
            self.start()
            host_hook(log)

        self._workflow._onstart = both
        # With its own notes on a stamp, Snakemake would repeat the job for a moved Python.
        for stamp in controller.graph.finished:
            self._workflow.persistence.cleanup_metadata(IOFile(stamp))

    def _gpus(self, task: Task) -> int:
        if task.request.device == "auto" and self._on_workstation:
            return int(bool(machine.cards()))
        return task.request.gpu

    @property
    def _executing(self) -> bool:
        return self._workflow.executor_plugin is not None and not self._workflow.dryrun

    @property
    def _on_workstation(self) -> bool:
        return self._controller is not None and not self._workflow.non_local_exec

    def _uses_conda(self) -> bool:
        methods = self._workflow.deployment_settings.deployment_method
        return any(method.name == "CONDA" for method in methods)

    def _task(self, wildcards: Any) -> Task:
        if self._controller is None:
            return self._stored_tasks(wildcards.run)[wildcards.fingerprint]
        self._settle(self._controller)
        return self._planned[wildcards.run, wildcards.fingerprint]

    def _control(self) -> None:
        # Imported here because jobs on a cluster's nodes also read the Snakefile, twice each.
        from nivp.config.load import load_config, read_config
        from nivp.pipeline.controller import Controller
        from nivp.pipeline.terminal import keep_brief

        if self.module_config is None:
            if not self._workflow.output_settings.verbose:
                keep_brief(self._workflow.logger_manager.logger)
            config = load_config(*_config_and_results(self._workflow))
        elif self.module_config:
            config = read_config(self.module_config, Path("config.yaml").absolute())
        else:
            config = load_config("config.yaml")
        self._controller = Controller(config)
        _tell_of_kept_settings(config)
        tasks = self._controller.graph.tasks.values()
        self._planned = {(task.run, task.fingerprint): task for task in tasks}
        # Snakemake walks a chain of segments by recursion.
        sys.setrecursionlimit(sys.getrecursionlimit() + 2 * len(tasks))
        atexit.register(self._close, self._controller)

    def _close(self, controller: "Controller") -> None:
        """End with the table, after Snakemake's own last words, even if there was nothing to do."""
        from nivp.pipeline.summary import print_summary

        if self._claimed:
            print_summary(controller.graph)


_pipelines: dict[int, Pipeline] = {}  # by the id of the workflow, which each keeps alive


def pipeline_of(workflow: Any, config: Mapping[str, Any]) -> Pipeline:
    """One for a workflow, though Snakemake reads a module again for every `use rule`."""
    module_config = None if workflow.modifier.is_main_snakefile() else config
    if id(workflow) not in _pipelines:
        _pipelines[id(workflow)] = Pipeline(workflow, module_config)
    with _refusing():
        if _pipelines[id(workflow)].module_config != module_config:
            raise InputError(
                "nivp is a module twice. Use it once, with all the runs in its config."
            )
    return _pipelines[id(workflow)]


def leave_configs_to_nivp() -> None:
    """Stop Snakemake from parsing `--configfile` itself, before it reads the Snakefile.

    It would fail on UTF-16 with a traceback, give no cause for a syntax error, and run any
    template code in the file. profiles/default calls this, as nothing else runs early enough.
    """
    from snakemake.settings import types

    types.load_configfile = lambda path: {}


def _tell_of_kept_settings(config: "Config") -> None:
    names = list(config.superseded)
    for name in names[:MOST_NOTES]:
        print(config.kept_note(name), file=sys.stderr)
    if rest := len(names[MOST_NOTES:]):
        print(f"So do {rest} more, which `nivp check` lists.", file=sys.stderr)


def _config_and_results(workflow: Any) -> tuple[Path, Any]:
    settings = workflow.config_settings
    named = os.environ.pop(CONFIG_VARIABLE, None)
    files = [*([named] if named else []), *settings.configfiles]
    if len(files) > 1:
        raise InputError("more than one config file was given. Give one; it replaces config.yaml.")
    for key in settings.config:
        if key != "results":
            raise InputError(f"--config {key}: only `results` can be set here. Edit the config.")
    results = os.environ.pop(RESULTS_VARIABLE, None) or settings.config.get("results")
    # Jobs read the plan, so the config's path need not pass through a scheduler's shells.
    settings.configfiles, settings.config_args = [], []
    workflow.configfiles = []  # `--report` would read them as UTF-8
    return Path(files[0] if files else "config.yaml"), results


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except StoreError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
    except OSError as error:
        print(f"error: {file_failure(error)}", file=sys.stderr)
        sys.exit(1)
