"""The options of the commands that evaluate many points."""

from typing import Annotated

import typer

Workers = Annotated[
    int | None,
    typer.Option(metavar="N", help="Dask workers on this machine; 0 for none.", show_default="one a core, if long"),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use the Dask cluster at this address.")]
WaitForWorkers = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="How long that cluster may have no worker: 2h, or forever.", show_default="5min"),
]
Fresh = Annotated[bool, typer.Option("--fresh", help="Evaluate every point again, even if it is stored.")]
Excel = Annotated[bool, typer.Option("--excel", help="Also write results.xlsx.")]
