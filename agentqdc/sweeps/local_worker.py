"""A Dask worker on loopback that ends with the process that started it, however that ends."""

import asyncio
import os
import sys
import threading


def main(scheduler: str, scratch: str) -> None:
    threading.Thread(target=_end_with_parent, args=(os.dup(0),), daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    asyncio.run(_serve(scheduler, scratch))


def _end_with_parent(pipe: int) -> None:
    os.read(pipe, 1)
    os._exit(0)


async def _serve(scheduler: str, scratch: str) -> None:
    import dask

    from agentqdc.sweeps.cluster import LOOPBACK, SETTINGS

    dask.config.set(SETTINGS)
    from distributed import Worker

    async with Worker(
        scheduler,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        nthreads=1,
        memory_limit=0,
        local_directory=scratch,
        death_timeout=60,
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    main(*sys.argv[1:])
