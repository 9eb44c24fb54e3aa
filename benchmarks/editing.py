"""Editing and imputation: beside Banff, at census size, and under many rules.

python -m benchmarks.editing [BANFF'S PYTHON]
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.businesses import AMOUNTS, LIMITS, PYTHON_RULES, RULES, accounts, with_faults
from benchmarks.harness import CROSSFOOT, WORK, in_a_child, measure, run, show
from crossfoot import methods, synthetic

FOLDER = WORK / "editing"
BLOCKS = [{"variables": AMOUNTS, "classes": ["sector"]}]


def write_data(count, share):
    generator, folder = np.random.default_rng(1), FOLDER / str(count)
    records = with_faults(accounts(count, generator), generator, share)
    folder.mkdir(parents=True, exist_ok=True)
    records.astype({"sector": int, "region": int}).to_parquet(folder / "census.parquet")
    synthetic.write_plain_csv(records.astype(dict.fromkeys(AMOUNTS, "Int64")), folder / "census.csv")
    lines = ['name = "firms"\n[census]\npath = "census.csv"\nid = "id"\n[variables]']
    lines += [f'{name} = {{ type = "category" }}' for name in ("sector", "region")]
    lines += [f'{name} = {{ type = "integer", min = {low} }}' for name, (low, _) in LIMITS.items()]
    lines += [f'[[rules]]\nname = "{name}"\ncheck = "{check}"\nseverity = "impute"' for name, check in RULES.items()]
    lines += [f'[[imputation]]\nvariables = {json.dumps(AMOUNTS)}\nclasses = ["sector"]']
    lines += ['[[tables]]\nname = "main"\nby = ["sector", "region"]\nstatistics = ["count", "total(turnover)"]']
    (folder / "survey.toml").write_text("\n".join(lines))


def our_job(path):
    records, impute = pd.read_parquet(path).astype({"sector": "category"}), methods.impute
    options = {"limits": LIMITS, "decimals": dict.fromkeys(AMOUNTS, 3), "id": "id"}  # Banff keeps no number whole
    started = time.perf_counter()
    methods.localise(records, PYTHON_RULES, **options)
    localised = time.perf_counter()
    changes = impute(records, BLOCKS, rules=PYTHON_RULES, **options).changes
    seconds = {"localise": localised - started, "all": time.perf_counter() - localised}
    print(json.dumps(seconds | {"changed": int(changes["old"].notna().sum()), "left": 0}))


def beside_banff(python):
    in_a_child("editing", "write_data", 100_000, 0.2)
    path, rows = FOLDER / "100000/census.parquet", []
    rules = "".join(
        f"{rule};" for rule in [*RULES.values(), *(f"{name} >= {low}" for name, (low, _) in LIMITS.items())]
    )
    jobs = {
        "Crossfoot": [sys.executable, "-c", f"from benchmarks.editing import our_job; our_job({str(path)!r})"],
        "Banff": [python, Path(__file__).with_name("banff_job.py"), path, rules],
    }
    for name, command in jobs.items():
        found = json.loads(measure(*command).output.splitlines()[-1])
        titles = ["Localise (s)", "Localise and impute (s)", "Answers changed", "Records left faulty"]
        rows.append({"Tool": name, **dict(zip(titles, found.values(), strict=True))})
    show("100,000 records under 8 linear rules, 20% of them faulty", rows)


def national():
    in_a_child("editing", "write_data", 2_750_000, 0.2)
    spec = FOLDER / "2750000/survey.toml"
    whole, stages = run(spec)
    alone = measure(CROSSFOOT, "run", spec, "--no-prefect", "--from", "impute", "--until", "impute")
    rows = [{"What": "The stage impute", "Seconds": alone.seconds, "GB": alone.gigabytes}]
    rows += [{"What": "The stage tabulate", "Seconds": stages["tabulate"]}]
    show(
        "2.75 million records, 20% to mend",
        [*rows, {"What": "The run", "Seconds": whole.seconds, "GB": whole.gigabytes}],
    )


def tangled(count, generator):
    """Records with 30 variables, and 40 rules that link them all: 6 sums, 26 ratios and 8 conditional rules."""
    size = generator.lognormal(5, 1, count)
    records = pd.DataFrame({f"x{n}": np.ceil(size * generator.uniform(0.5, 1.5, count)) for n in range(24)})
    rules = {}
    for total, parts in enumerate(
        [*(range(start, start + 5) for start in range(0, 20, 5)), range(20, 24), range(24, 29)], 24
    ):
        records[f"x{total}"] = sum(records[f"x{part}"] for part in parts)
        rules[f"sum {total}"] = " + ".join(f"x{part}" for part in parts) + f" == x{total}"
    while len(rules) < 40:
        one, other, third = (f"x{n}" for n in generator.choice(24, 3, replace=False))
        rules[f"rule {len(rules)}"] = (
            f"{one} <= 4 * {other}" if len(rules) < 32 else f"{one} <= 300 or {other} + {third} >= 150"
        )
    return records, rules


def many_rules():
    generator = np.random.default_rng(1)
    truth, rules = tangled(20_000, generator)
    faults = generator.choice([1, np.nan, 10], truth.shape, p=[0.96, 0.025, 0.015])
    started = time.perf_counter()
    found = methods.impute(
        truth * faults, [{"variables": list(truth)}], rules=rules, limits=dict.fromkeys(truth, (0, None))
    )
    changed = (
        found.changes.dropna(subset="old").groupby("id").size().rename(int).reindex(range(1, 20_001), fill_value=0)
    )
    row = {"Seconds": time.perf_counter() - started, "Records mended": found.changes["id"].nunique()}
    row["With more changes than errors"] = int((changed > (faults == 10).sum(axis=1)).sum())
    show("20,000 records under 40 rules on 30 variables", [row])


if __name__ == "__main__":
    for peer in sys.argv[1:]:
        beside_banff(peer)
    many_rules()
    national()
