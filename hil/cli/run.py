from typing import Annotated

import typer

from hil.cli.shared import AsJson, OutDir, RigFile


def command(
    rig: RigFile,
    out: OutDir,
    arm: Annotated[bool, typer.Option("--arm", help="Stimulate. Without it, decide and record only.")] = False,
    duration: Annotated[float | None, typer.Option(metavar="S", help="Stop after this many seconds of data.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run the live loop. Ctrl-C ends it."""
    from hil.cli.outcome import conclude
    from hil.loop.live import run_live
    from hil.monitor.terminal import Terminal
    from hil.rig.load import load_rig

    conclude(run_live(load_rig(rig), out, arm=arm, duration_s=duration, watchers=[Terminal()]), as_json)
