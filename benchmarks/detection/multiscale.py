"""multiscale-hindsight on TSB-AD and SKAB, whole and with one thing changed at a time."""

from typing import Any

from benchmarks.detection import skab
from benchmarks.detection.alarms import PAGE
from benchmarks.detection.tsb_ad import GROUPS, mean_volumes
from benchmarks.record import NOT_RUN, markdown_table, publish
from benchmarks.runs import Figures
from benchmarks.workers import SharedRuns

CONFIG = "multiscale-hindsight"
PARTS = ("forecast", "shape", "relation", "summary")
VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "`delay: 0`": {"delay": 0},
    "`span: 32`": {"span": 32},
    "`drift_discount: 0`": {"drift_discount": 0},
    **{f"without `{part}`": {"parts": [other for other in PARTS if other != part]} for part in PARTS},
    **{f"`{part}` alone": {"parts": [part]} for part in PARTS if part != "relation"},
}


def skab_run(model: dict[str, Any], folder: str) -> Figures:
    return skab.folder_run(CONFIG, folder, model=model)


def publish_tables(runs: SharedRuns) -> None:
    volumes, counts = {}, {}
    for title, settings in VARIANTS.items():
        model = {"name": "multiscale", **settings}
        volumes[title] = [
            runs.get(f"{title}/{group}", mean_volumes, CONFIG, model, group) for group in GROUPS
        ]
        counts[title] = {each: runs.get(f"{title}/{each}", skab_run, model, each) for each in skab.FOLDERS}

    def both(title: str, key: str) -> list[str]:
        return [f"{figures[key]:.3f}" if figures else NOT_RUN for figures in volumes[title]]

    rows = [
        [
            title.replace("default", "as shipped"),
            *both(title, "moved_back"),
            *skab.summary([*counts[title].values()])[:2],
        ]
        for title in VARIANTS
    ]
    header = ["", "VUS-PR, univariate", "VUS-PR, multivariate", "SKAB F1", "SKAB false alarms"]
    publish(PAGE, "parts", markdown_table(header, rows))


def main() -> None:
    SharedRuns("multiscale", __doc__).fill(publish_tables)


if __name__ == "__main__":
    main()
