"""Every model at its default config and its own threshold, on TSB-AD."""

from benchmarks.detection.alarms import PAGE
from benchmarks.detection.tsb_ad import GROUPS, alarm_figures
from benchmarks.record import publish, table
from benchmarks.runs import models_of_rows
from benchmarks.workers import SharedRuns

COLUMNS = {
    "Alarm F1": "{alarm_f1:.2f}",
    "Faults found": "{recall:.0%}",
    "Nuisance calls": "{nuisance_calls:g}",
    "Rows late": "{lateness:.0f}",
    "Normal rows in alarm": "{normal_in_alarm:.0%}",
    "VUS-PR": "{vus_pr:.2f}",
}


def publish_tables(runs: SharedRuns) -> None:
    for group in GROUPS:
        rows = [
            (f"`{name}`", runs.get(f"{name}/{group}", alarm_figures, name, group))
            for name in models_of_rows()
        ]
        rows.sort(key=lambda row: -row[1].get("alarm_f1", 0))
        publish(PAGE, f"zoo_{group}", table(["Model"], COLUMNS, rows))


def main() -> None:
    SharedRuns("zoo", __doc__).fill(publish_tables)


if __name__ == "__main__":
    main()
