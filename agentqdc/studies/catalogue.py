"""The studies by name. Each is ``run(lab)`` in the module of that name, or in ``study`` of such a package."""

from __future__ import annotations

import functools
import importlib
from typing import TYPE_CHECKING, Any

from agentqdc.errors import InputError, choose
from agentqdc.files import FilePath
from agentqdc.sweeps import extras
from agentqdc.units import count

if TYPE_CHECKING:
    from agentqdc.studies.lab import StudyResult

SUMMARIES = {
    "remote-gates": "One remote CNOT by four schemes under three kinds of noise (Campbell 2025, chapter 4)",
    "circuits": "Error against remote gates and qubits in benchmark circuits (Campbell 2025, chapter 5)",
    "error-handling": "Distillation and error detection for a remote CNOT (Campbell 2025, chapter 6)",
    "resource-states": "GHZ and cluster states on up to 100 QPUs (Campbell 2025, section 7.1.1)",
    "calibrated-devices": "Circuits and a distributed CNOT on calibrated IBM devices (Chaudhary 2020)",
    "ghz-protocols": "GHZ states between nodes of nitrogen-vacancy centres (Villaseñor 2018)",
    "surface-code": "Thresholds of the distributed surface code (Villaseñor 2018)",
    "virtual-distillation": "Virtual distillation across a network of QPUs (Araki et al. 2025)",
    "switched-centres": "Jobs that share switches and analysers (Shapourian et al. 2025; Chaudhary 2020)",
    "laboratories": "Four experiments with ions and NV centres, predicted from their components' measured figures",
    "distributed-codes": "Surface and bicycle codes cut by noisy, slow links (Shalby et al. 2025, and others)",
}


def study_named(name: str) -> str:
    return choose("study", name.replace("_", "-") if isinstance(name, str) else name, SUMMARIES)


def study(
    name: str,
    *,
    out: FilePath,
    quick: bool = False,
    seed: int = 1,
    circuits: FilePath | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    wait_for_workers: float | str | None = None,
    fresh: bool = False,
    excel: bool = False,
    progress: bool = False,
) -> StudyResult:
    """Reproduce a published experiment, and write its tables, figures and report to the folder ``out``.

    ``circuits`` is a folder of OpenQASM files, for the study of that name. The other keywords are those of a sweep.
    """
    name = study_named(name)
    seed = count("seed", seed, least=0)
    if out is None:
        raise InputError("A study needs a folder for its output. Give out.")
    if excel:
        extras.require("excel", "Writing an Excel file")
    from agentqdc.studies.lab import Lab
    from agentqdc.sweeps.evaluation import Runner

    module = importlib.import_module(f"agentqdc.studies.{name.replace('-', '_')}")
    run = (importlib.import_module(".study", module.__name__) if hasattr(module, "__path__") else module).run
    # Every mistake is found before the files of the last run are removed.
    if name == "circuits":
        from agentqdc.studies.circuit_sets import circuit_set

        run = functools.partial(run, chosen=circuit_set(circuits, quick))
    elif circuits is not None:
        raise InputError(f"The study {name!r} has its own circuits. Only the study 'circuits' takes a folder of them.")
    with Runner(
        out, workers=workers, scheduler=scheduler, wait_for_workers=wait_for_workers, fresh=fresh, progress=progress
    ) as runner:
        runner.store.remove_outputs()
        runner.store.check_free("results.csv", "comparison.csv", "report.html", *(["results.xlsx"] if excel else []))
        lab = Lab(runner, quick=quick, seed=seed)
        run(lab)
        return lab.finish(f"Study: {name}", SUMMARIES[name], excel)
