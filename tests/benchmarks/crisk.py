"""CRISK with one factor against SRISK: the cost of a cell in one process, and a whole run's memory as firms grow."""

import time

import numpy as np

import sysrisk_dask
from sysrisk_dask.engine.study import studying
from sysrisk_dask.measures.crisk.factors import read_factors
from sysrisk_dask.measures.crisk.stages import Crisk
from sysrisk_dask.measures.job import load_job
from sysrisk_dask.measures.srisk.stages import Srisk
from sysrisk_dask.model.trios import compile_trios
from sysrisk_dask.synthetic.firms import FACTOR
from tests.benchmarks.measure import command, report, scratch


def made_up(firms, years, markets):
    sysrisk_dask.synth(path := scratch() / "panel.zarr", firms=firms, years=years, markets=markets, factor=True)
    compile_trios()
    return path


def seconds(measure, blocks, date):
    """Of CPU, for all stages of one date: those of the markets, and those of the firms."""
    start, markets, dates = time.process_time(), {}, date[None]
    for name, market in blocks[0].universe.markets.items():
        markets[name] = []
        for step in measure.steps:
            markets[name].append(step.of_market(market, date, *markets[name]))
    middle = time.process_time()
    for block in blocks:
        results, before = markets[block.market.name], []
        for at, step in enumerate(measure.steps):
            before = [step.of_firms(block, dates, *([own] for own in results[: at + 1]), *before)]
        measure.finish(
            block, dates, before[0], {name: np.array([x]) for name, x in measure.market_figures(*results).items()}
        )
    return middle - start, time.process_time() - middle


def cost(firms, markets):
    path = made_up(firms, 10, markets)
    job = load_job(path, {"factor": FACTOR, "shock": -0.3, "currency": "USD"}, "crisk")
    inputs, factors = read_factors(path, job)
    measures = {"srisk": Srisk.of(job, inputs.universe), "crisk": Crisk.of(job, factors, inputs.universe)}
    with studying(inputs) as study:
        blocks, date = list(study.blocks(slice(None))), inputs.universe.calendar[-1]
        runs = [{name: seconds(own, blocks, date) for name, own in measures.items()} for _ in range(4)]
    srisk, crisk = (min((run[name] for run in runs), key=sum) for name in measures)
    return {
        "firms": firms,
        "markets": markets,
        "srisk_ms": 1000 * sum(srisk) / firms,
        "crisk_ms": 1000 * sum(crisk) / firms,
        "ratio": sum(crisk) / sum(srisk),
        "ratio_of_firms_stages": crisk[1] / srisk[1],
    }


def main(argv=None):
    report("CPU for one cell, on ten years of history", [cost(512, 1), cost(512, 4)])


def memory(argv=None):
    job = "--factor", FACTOR, "--shock", -0.3, "--currency", "USD", "--workers", 2
    runs = [
        {"firms": firms} | command("crisk", made_up(firms, 10, 4), "--out", scratch() / "crisk.zarr", *job)
        for firms in (1000, 10_000)
    ]
    report("A whole run on one date", runs)
