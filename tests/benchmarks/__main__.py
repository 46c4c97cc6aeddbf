"""python -m tests.benchmarks [NAME ...] runs the named benchmarks, or all. Keep the machine otherwise idle."""

import sys
from importlib import import_module

BENCHMARKS = {
    "rivals": "rivals.main",
    "other-rivals": "rivals.others",
    "accuracy": "accuracy.main",
    "refit": "accuracy.refit",
    "kernels": "kernels.main",
    "stages": "stages.main",
    "small": "small.main",
    "growth": "growth.main",
    "workers": "growth.workers",
    "checks": "checks.main",
    "graph": "graph.main",
    "ingest": "ingest.main",
    "mes": "mes_memory.main",
    "crisk": "crisk.main",
    "crisk-memory": "crisk.memory",
    "surcharges": "surcharges.main",
    "mes-store": "nightly.mes_store",
    "nightly": "nightly.main",
    "coverage": "coverage.main",
    "bootstrap": "bootstrap.main",
    "conventions": "conventions.main",
    "march-2023": "march_2023.main",
    "full": "growth.full",
    "full-released": "growth.released",
    "full-stages": "stages.full",
    "daily": "growth.daily",
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"no benchmark {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
    for name in sys.argv[1:] or BENCHMARKS:
        module, function = BENCHMARKS[name].split(".")
        getattr(import_module(f"tests.benchmarks.{module}"), function)([])
