"""Running a scenario over many seeds, and saying how to replay one that fails."""

import gc
import multiprocessing
import shlex
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import track

from firmware_sim import _scenario
from firmware_sim._run import run
from node._base.errors import Refusal
from node._base.text import counted
from node._cli.output import answer, facts, warn
from node._cli.parser import Args

MAX_JOBS = 256


def _run_one(scenario: _scenario.Scenario, seed: int) -> dict[str, Any]:
    # A run makes millions of objects that all live until its end, and the collector would keep walking them.
    gc.disable()
    try:
        return run(scenario, seed)
    finally:
        gc.enable()
        gc.collect()


def _results(scenario: _scenario.Scenario, seeds: range, jobs: int) -> Iterator[dict[str, Any]]:
    if jobs == 1:
        yield from map(partial(_run_one, scenario), seeds)
    else:
        with multiprocessing.get_context("spawn").Pool(jobs) as pool:
            yield from pool.imap(partial(_run_one, scenario), seeds)


def simulate(args: Args) -> None:
    if args.runs < 1 or not 1 <= args.jobs <= MAX_JOBS:
        raise Refusal(f"--runs must be at least 1, and --jobs from 1 to {MAX_JOBS}.")
    scenario, replay = _scenario.STORM, "tocsin sim"
    if args.scenario:
        scenario, replay = (
            _scenario.load(Path(args.scenario)),
            f"tocsin sim --scenario {shlex.quote(args.scenario)}",
        )
    elif args.year:
        scenario, replay = _scenario.YEAR, "tocsin sim --year"
    elif args.crowd is not None:
        if not 2 <= args.crowd <= _scenario.MAX_NODES:
            raise Refusal(f"A crowd has from 2 to {_scenario.MAX_NODES} nodes.")
        scenario, replay = _scenario.crowd(args.crowd), f"tocsin sim --crowd {args.crowd}"
    # All that is loaded by now lives for ever, and need not be walked after each run.
    gc.freeze()
    runs, terminal = [], sys.stderr.isatty()
    results = _results(scenario, range(args.seed, args.seed + args.runs), args.jobs)
    for result in track(results, "Simulating", args.runs, console=Console(stderr=True), disable=not terminal):
        runs.append(result)
        if not args.json:
            warn(*(f"Seed {result['seed']} broke {breach}." for breach in result["broken"]))
            if not terminal and len(runs) % 50 == 0:
                warn(f"{len(runs)} of {args.runs} runs done.")
    failed = [result["seed"] for result in runs if result["broken"]]
    figures = [(name.replace("_", " "), value) for name, value in runs[0].items() if name != "broken"]
    summary = f"{counted(len(runs), 'run')} of {scenario.nodes} nodes; {len(failed)} broke a promise."
    answer(args, {"runs": runs, "failed": failed}, *facts(figures if len(runs) == 1 else ()), summary)
    if failed:
        raise Refusal(f"A promise was broken; replay it with `{replay} --seed {failed[0]}`.")
