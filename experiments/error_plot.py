"""Draw docs/error.png, the README's plot, from the figures that docs/benchmarks.md gives for the benchmark `hybrid`."""

from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"


def main() -> None:
    lines = (DOCS / "benchmarks.md").read_text(encoding="utf-8").splitlines()
    top = next(number for number, line in enumerate(lines) if line.startswith("| Random runs |"))
    runs, ours, cloud = ([float(cell) for cell in lines[top + row].split("|")[2:-1]] for row in (0, 2, 3))
    figure = Figure((6.5, 3.8), layout="constrained")
    panel = figure.subplots()
    panel.plot(runs, cloud, "s-", color="0.45", label="Cloud analysis")
    panel.plot(runs, ours, "o-", color="#0072b2", label="torchseis, given the records")
    panel.set(xscale="log", ylim=(0, 1.15 * max(cloud)), xlabel="Number of analyses, chosen at random")
    panel.set(ylabel="Root mean square error in probability", title="Fragility curves of six concrete buildings")
    panel.set_xticks(runs, [f"{count:g}" for count in runs])
    panel.minorticks_off()
    panel.spines[["top", "right"]].set_visible(False)
    panel.legend(frameon=False)
    figure.savefig(DOCS / "error.png", dpi=130)


if __name__ == "__main__":
    main()
