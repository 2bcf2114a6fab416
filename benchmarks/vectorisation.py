"""Check in the machine code that the inner loops use vector instructions, and what they call."""

import os
import re
import tempfile
from pathlib import Path

CALLS = ("exp", "log", "NRT_MemInfo_alloc")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        # Code loaded from the cache cannot be inspected.
        os.environ["MNARFLOW_CACHE"] = folder
        from mnarflow.inference.mcmc.target import Target
        from mnarflow.kernels import gaussian, lattice, tiles
        from mnarflow.model.joint import JointModel

        from benchmarks.speed.cases import CASES

        for case in (CASES["mason"], CASES["wu"]):
            model = JointModel(case.panel(Path()), case.spec)
            Target(model, 0).gradients(model.parameters.starting_point()[None])
        kernels = (
            gaussian.weigh_unit,
            gaussian._unit_adjoint,
            tiles._fill_cells,
            lattice.filter_forward,
            lattice.filter_backward,
        )
        for kernel in kernels:
            code = next(iter(kernel.inspect_asm().values()))
            wide = len(re.findall(r"\bv(?:fn?m\w+|mul|add|div)pd\b.*%[yz]mm", code))
            calls = {name: len(re.findall(rf"[$\s]{name}(_\w+)?\b", code)) for name in CALLS}
            print(f"{kernel.__name__}: {wide} wide instructions; calls {calls}")


if __name__ == "__main__":
    main()
