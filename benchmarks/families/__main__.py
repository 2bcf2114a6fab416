"""Compare one whole posterior of each of seven families with Stan's, and fail if any differs.

STAN_PREFIX names an environment with conda-forge's cmdstan, as benchmarks/run makes. Finished runs
of Stan are not repeated.
"""

import argparse
import hashlib
import sys
from pathlib import Path

import pandas as pd

from benchmarks.families import stan
from benchmarks.families.cases import CASES, Case
from benchmarks.families.compare import (
    RECORD,
    compare,
    disagreements,
    doubts,
    ours,
    read_summaries,
    summarise,
)

DRAWS = dict.fromkeys(CASES, 3000) | {"binary": 16_000}
"""In each of Stan's chains. The binary model's draws are cheap, and mix the most slowly."""


def run_stan(case: Case, draws: int, out: Path) -> pd.DataFrame:
    source = (stan.MODELS / f"{stan.program_of(case)}.stan").read_bytes()
    version = hashlib.sha256(source + Path(stan.__file__).read_bytes()).hexdigest()[:12]
    path = out / f"{case.family}-{case.key}-{version}-{draws}.csv"
    if not path.exists():
        out.mkdir(parents=True, exist_ok=True)
        named, divergent, seconds = stan.sample(case, draws, out)
        print(f"{case.family}: Stan took {seconds:.0f} CPU s", flush=True)
        summary = summarise(named).assign(divergent=divergent, family=case.family, key=case.key)
        summary.to_csv(path, float_format="%.5g")
    return read_summaries(path)


def overview(table: pd.DataFrame, theirs: pd.DataFrame) -> dict[str, object]:
    largest = table.abs().max()
    verdict = "DISAGREE" if disagreements(table) else "agree"
    if reasons := doubts(theirs):
        verdict = f"check Stan's {', '.join(reasons)}"
    return {
        "parameters": len(table),
        "mean off, in SDs": f"{largest['mean_off']:.3f}",
        "SD off": f"{largest['sd_off']:.1%}",
        "largest z (mean, SD)": f"{largest['mean_z']:.1f}, {largest['sd_z']:.1f}",
        "Stan's ESS": round(theirs["ess"].min()),
        "R-hat": f"{theirs['rhat'].max():.3f}",
        "divergent": theirs["divergent"].max(),
        "verdict": verdict,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument("--draws", type=int, help="in each of Stan's chains")
    parser.add_argument("--min-ess", type=int, default=4000, help="of mnarflow's fits")
    parser.add_argument("--out", type=Path, default=Path("build/families"))
    parser.add_argument(
        "--record", action="store_true", help="keep Stan's summaries for the tests, if all agree"
    )
    arguments, rows, summaries = parser.parse_args(), {}, []
    for family in arguments.families:
        draws = arguments.draws or DRAWS[family]
        theirs = run_stan(CASES[family], draws, arguments.out.resolve())
        table = compare(ours(CASES[family], arguments.min_ess), theirs)
        print(family, table.round(3).to_string(), sep="\n", end="\n\n", flush=True)
        rows[family] = overview(table, theirs)
        summaries.append(theirs)
    print(pd.DataFrame(rows).T.to_string())
    if any(row["verdict"] != "agree" for row in rows.values()):
        sys.exit(1)
    if arguments.record:
        if RECORD.exists():
            kept = read_summaries(RECORD)
            summaries.append(kept[~kept["family"].isin(rows)])
        pd.concat(summaries).sort_values("family", kind="stable").to_csv(RECORD)


if __name__ == "__main__":
    main()
