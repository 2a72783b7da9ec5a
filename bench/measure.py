"""Times daec as a whole process, from text to both outputs: measure.py DAEC PLOT [TABLE | MODEL]..."""

import csv
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import baseline
import matplotlib.pyplot as plt
import peer
from generate import FAMILIES
from shapes import DENSE, SHAPES

# For each family, its sizes: the argument of its generator, and the number of equations.
SIZES = {
    "rc-ladder": [(n // 2, n) for n in (1000, 10_000, 100_000, 1_000_000)],
    "pendulum-chain": [(n // 5, n) for n in (1000, 10_000, 100_000, 1_000_000)],
    "amplifier-chain": [(n, 3 * n + 2) for n in (333, 3333, 33_333, 333_333)],
    "resistor-mesh": [(n, 2 * n * n) for n in (22, 100, 316)],
    "robot-arm": [(n, 3 * n + 2) for n in (20, 100, 200)],
}
BASELINE_SIZES = {
    "rc-ladder": [(250, 500), (500, 1000), (1000, 2000)],
    "pendulum-chain": [(50, 250), (100, 500), (200, 1000)],
}
# Models of the Modelica Standard Library, which daec must find on its library path.
LIBRARY = [
    "Modelica.Electrical.Analog.Examples.ChuaCircuit",
    "Modelica.Mechanics.MultiBody.Examples.Elementary.DoublePendulum",
    "Modelica.Fluid.Examples.HeatingSystem",
]
# Models of ScalableTestSuite, each as its package and its name among the package's experiments.
SCALABLE = [
    ("Electrical.TransmissionLine", "TransmissionLineModelica_N_640"),
    ("Electrical.DistributionSystemDC", "DistributionSystemModelica_N_28_M_28"),
    ("Electrical.DistributionSystemAC", "DistributionSystemLinear_N_14_M_14"),
    ("Elementary.SimpleODE", "CascadedFirstOrder_N_12800"),
    ("Mechanical.HarmonicOscillator", "HarmonicOscillatorNetwork_N_320"),
    ("Mechanical.Strings", "StringModelica_N_16"),
    ("Power.ConceptualPowerSystem", "PowerSystemStepLoad_N_64_M_4"),
    ("Thermal.HeatExchanger", "CounterCurrentHeatExchangerEquations_N_1280"),
    ("Thermal.Advection", "SteamPipe_N_160"),
]
# Table 1 of Oki and Song: seconds for 1CM on the robotic arm with N links, in MATLAB on a laptop.
PAPER = {1: 1.6, 2: 3.1, 5: 12.7, 10: 44.6, 15: 262.0, 20: 936.7}


@dataclass
class Cost:
    seconds: float
    megabytes: float


@dataclass
class Bench:
    daec: str
    folder: Path

    def run(self, command: list[str], status: int = 0) -> Cost:
        """The best of up to five runs. GNU time gives the peak memory."""
        peak = self.folder / "peak"
        times: list[float] = []
        while len(times) < 5 and sum(times) < 5:
            begin = time.perf_counter()
            done = subprocess.run(
                ["time", "-f", "%M", "-o", str(peak), *command],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                check=False,
            )
            times.append(time.perf_counter() - begin)
            if done.returncode != status:
                sys.exit(f"{command} ended with status {done.returncode}:\n{done.stderr.decode()}")
        return Cost(min(times), int(peak.read_text().split()[-1]) / 1000)

    def compile(self, text: str, *flags: str, status: int = 0) -> Cost:
        (self.folder / "in.dae").write_text(text)
        return self.run([self.daec, str(self.folder / "in.dae"), "-o", str(self.folder / "out.dae"), *flags], status)


def table(title: str, head: list[str], rows: Iterable[list[str]]) -> None:
    print(f"\n## {title}\n\n| {' | '.join(head)} |\n|---|{'---:|' * (len(head) - 1)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def shown(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


Curves = dict[str, list[tuple[int, float]]]


def families(bench: Bench, curves: Curves) -> Iterable[list[str]]:
    for family, sizes in SIZES.items():
        for n, equations in sizes:
            cost = bench.compile(FAMILIES[family](n))
            gzip = bench.run(["gzip", "-1", "-c", str(bench.folder / "in.dae")])
            curves.setdefault(family, []).append((equations, cost.seconds))
            yield [
                f"{family} {n}",
                f"{equations:,}",
                shown(cost.seconds),
                f"{cost.megabytes:.0f} MB",
                f"{cost.seconds / gzip.seconds:.1f}",
            ]


def against_casadi(bench: Bench, curves: Curves) -> Iterable[list[str]]:
    for family, sizes in BASELINE_SIZES.items():
        for n, equations in sizes:
            theirs, ours = baseline.seconds(family, n), bench.compile(FAMILIES[family](n)).seconds
            curves.setdefault(f"{family}, CasADi", []).append((equations, theirs))
            yield [f"{family} {n}", f"{equations:,}", shown(ours), shown(theirs), f"{theirs / ours:.0f}"]


def robotic_arm(bench: Bench) -> Iterable[list[str]]:
    for n, paper in PAPER.items():
        costs = (
            bench.compile(FAMILIES["robot-arm"](n), "--method", method)
            for method in ("1cm", "substitution", "augmentation")
        )
        yield [str(n), *(shown(cost.seconds) for cost in costs), f"{paper} s"]


def shapes(bench: Bench) -> Iterable[list[str]]:
    for name, (shape, status) in SHAPES.items():
        small, large = (bench.compile(shape(n), status=status) for n in (100_000, 1_000_000))
        yield [
            name,
            shown(small.seconds),
            shown(large.seconds),
            f"{large.seconds / small.seconds:.1f}",
            f"{large.megabytes:.0f} MB",
        ]


def dense(bench: Bench) -> Iterable[list[str]]:
    for name, shape in DENSE.items():
        yield [name, *(shown(bench.compile(shape(n)).seconds) for n in (50, 100, 200))]


def library(bench: Bench, names: Iterable[str]) -> Iterable[list[str]]:
    for name in names:
        command, short = [bench.daec, "--model", name, "-o", str(bench.folder / "out.mo")], name.rpartition(".")[2]
        if subprocess.run(command, capture_output=True, check=False).returncode != 0:
            yield [short, "not compiled: is the library on MODELICAPATH?", "", "", ""]
            continue
        cost, theirs = bench.run(command), peer.seconds(name, bench.folder)
        beside = [shown(theirs), f"{theirs / cost.seconds:.0f}"] if theirs else ["not run: is OMC set?", ""]
        yield [short, shown(cost.seconds), f"{cost.megabytes:.0f} MB", *beside]


def singular(bench: Bench) -> Iterable[list[str]]:
    """Whether each tool reaches the reference solution of those examples that need a repair."""
    models, flat, report = (
        Path(__file__).parent.parent / "models",
        bench.folder / "flat.mo",
        bench.folder / "report.json",
    )

    def daec(*arguments: str | Path) -> str:
        return subprocess.run([bench.daec, *arguments], capture_output=True, text=True, check=False).stdout

    for name, case in json.loads((models / "solutions.json").read_text()).items():
        stop, tolerance = case["time"], case.get("tolerance", 1e-9)
        ours = daec("simulate", models / name, f"--stop-time={stop}", f"--tolerance={tolerance}", "--report", report)
        flat.write_text(daec(models / name, "--stage=flat"))
        # Nested derivatives are daec's extension.
        if json.loads(report.read_text())["regularization"] and "der(der(" not in flat.read_text():
            theirs = peer.simulation(flat, stop, tolerance, bench.folder)
            yield [name, verdict(ours, case), verdict(theirs, case) if peer.COMPILER else "not run: is OMC set?"]


def verdict(result: str | None, case: dict) -> str:
    if not result:
        return "fails"
    *_, last = csv.DictReader(result.splitlines())
    for name, wanted in case["values"].items():
        allowed = case.get("allowed", 1e-3) * case.get("scale", {}).get(name, abs(wanted) + 1e-3)
        if not abs(float(last[name]) - wanted) <= allowed:
            return "wrong"
    return "right"


def plot(curves: Curves, path: str) -> None:
    plt.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "daec"}
    figure, axes = plt.subplots(figsize=(7.5, 4.5), layout="constrained")
    for name, points in curves.items():
        family, _, other = name.partition(", ")
        axes.loglog(
            *zip(*points), "s--" if other else "o-", color=f"C{list(SIZES).index(family)}", label=name, markersize=4
        )
    axes.set(xlabel="equations", ylabel="seconds")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", fontsize="small")
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def given(bench: Bench, paths: Iterable[Path]) -> Iterable[list[str]]:
    for path in paths:
        cost = bench.compile(path.read_text())
        yield [path.stem, f"{path.stat().st_size / 1e6:.1f} MB", shown(cost.seconds), f"{cost.megabytes:.0f} MB"]


def main(daec: str, picture: str, *wanted: str) -> None:
    curves: Curves = {}
    scalable = [f"ScalableTestSuite.{package}.ScaledExperiments.{name}" for package, name in SCALABLE]
    beside_peer = ["model", "daec", "peak memory", "OpenModelica", "times faster"]
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(daec, Path(folder))
        # The rows are generators, so only the tables that are printed are measured.
        tables = {
            "library": (beside_peer, library(bench, LIBRARY)),
            "scalable": (beside_peer, library(bench, scalable)),
            "singular": (["model", "daec", "OpenModelica"], singular(bench)),
            "families": (["model", "equations", "time", "peak memory", "times `gzip -1`"], families(bench, curves)),
            "casadi": (["model", "equations", "daec", "CasADi", "times faster"], against_casadi(bench, curves)),
            "arm": (["N", "1CM", "substitution", "augmentation", "the paper's 1CM"], robotic_arm(bench)),
            "shapes": (["shape", "10⁵ equations", "10⁶ equations", "growth", "peak memory"], shapes(bench)),
            "dense": (["model", "50 equations", "100 equations", "200 equations"], dense(bench)),
        }
        for name, (head, rows) in tables.items():
            if name in wanted or not wanted:
                table(name, head, rows)
        if paths := [Path(word) for word in wanted if word not in tables]:
            table("given models", ["model", "text", "time", "peak memory"], given(bench, paths))
    if not wanted or {"families", "casadi"} <= set(wanted):
        plot(curves, picture)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
