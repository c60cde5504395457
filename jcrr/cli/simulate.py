"""`jcrr simulate`."""

from pathlib import Path

import jcrr
from jcrr.cli import console, files
from jcrr.cli.designing import Designing
from jcrr.cli.flags import panel, source, stated
from jcrr.cli.reading import unbootstrapped
from jcrr.errors import JcrrError

option = panel("Simulating")


def simulate(
    *,
    file: str | None = source("A saved fit, bootstrap or posterior.", needed=False),
    output: str = option("FILE", "The .csv or .inp file to write.", "--output", "-o", default=...),
    seed: int = option("N", "The same seed gives the same data.", default=0),
    new_effects: bool = option(None, "Draw a fit's random effects anew.", "--new-effects", default=False),
    designing: Designing,
) -> None:
    """Write simulated data, from a saved result or from a design."""
    files.check({"--output": output}, [file, designing.occasions])
    if Path(output).suffix.lower() not in (".csv", ".inp"):
        raise JcrrError(f'--output "{output}" must end in .csv or .inp, to choose the format.')
    for name in stated(designing) if file is not None else ():
        raise JcrrError(f"--{name.replace('_', '-')} states a design. Give that or a saved result, not both.")
    origin = designing.design() if file is None else jcrr.load(file)
    data = jcrr.simulate(unbootstrapped(origin), seed=seed, new_effects=new_effects)
    data.write(output)
    console.say(f"Simulated with seed {seed}, and written to {output}:\n{data}")
