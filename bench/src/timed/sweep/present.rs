//! A series as tables and as a chart.

use serde::Serialize;

use super::plan::{self, Axis, Series};
use crate::chart::lines::{Chart, Line, Panel};
use crate::timed::locks::Lock;
use crate::timed::outcome::Outcome;
use crate::timed::report::{Table, Unit};
use crate::timed::run::{Run, Waits};
use crate::timed::stats::Spread;
use crate::timed::workload::Workload;

/// One lock under one workload.
#[derive(Serialize)]
pub struct Case {
    /// The lock's name.
    pub lock: &'static str,
    /// What was done.
    #[serde(flatten)]
    pub workload: Workload,
    /// What came of it.
    #[serde(flatten)]
    pub outcome: Outcome<Summary>,
}

/// The repeated runs of one case.
#[derive(Serialize)]
pub struct Summary {
    ns_per_passage: Spread,
    passages_per_second: Spread,
    p50_wait_ns: Spread,
    p99_wait_ns: Spread,
    worst_wait_ns: Spread,
    fairness: Spread,
    cpu_cores: Spread,
    violations: u64,
}

impl Summary {
    /// Sums up `runs`, which timed their waits.
    pub fn of(runs: Vec<Run>) -> Self {
        let spread = |figure: fn(&Run) -> f64| Spread::of(runs.iter().map(figure));
        let wait = |figure: fn(Waits) -> f64| Spread::of(runs.iter().filter_map(|run| run.waits).map(figure));
        let ns_per_passage = spread(|run| run.ns_per_passage);
        Self {
            ns_per_passage,
            passages_per_second: ns_per_passage.map(|ns| 1e9 / ns),
            p50_wait_ns: wait(|waits| waits.p50_ns),
            p99_wait_ns: wait(|waits| waits.p99_ns),
            worst_wait_ns: wait(|waits| waits.worst_ns),
            fairness: spread(|run| run.fairness),
            cpu_cores: spread(|run| run.cpu_cores),
            violations: runs.iter().map(|run| run.violations).sum(),
        }
    }
}

type Metric = (&'static str, Unit, fn(&Summary) -> Spread);

const METRICS: [Metric; 6] = [
    ("throughput", Unit::PerSecond, |summary| summary.passages_per_second),
    ("fairness", Unit::Number, |summary| summary.fairness),
    ("CPU", Unit::Cores, |summary| summary.cpu_cores),
    ("p50 wait", Unit::Nanoseconds, |summary| summary.p50_wait_ns),
    ("p99 wait", Unit::Nanoseconds, |summary| summary.p99_wait_ns),
    ("worst wait", Unit::Nanoseconds, |summary| summary.worst_wait_ns),
];

/// The results along one series.
pub struct View<'a> {
    /// The series.
    pub series: &'a Series,
    /// The locks that ran.
    pub locks: &'a [Lock],
    /// Cases that include each of those locks at each point of the series.
    pub cases: &'a [Case],
}

impl View<'_> {
    fn summary(&self, lock: Lock, workload: Workload) -> Result<&Summary, String> {
        let case = self.cases.iter().find(|case| case.lock == lock.name() && case.workload == workload);
        case.expect("the series is complete").outcome.measured()
    }

    fn labels(&self) -> impl Iterator<Item = String> {
        self.series.points.iter().map(|&point| self.series.axis.label(point))
    }

    fn time(&self, lock: Lock, workload: Workload) -> String {
        let summary = self.summary(lock, workload);
        summary.map_or_else(|_| "–".into(), |summary| Unit::Nanoseconds.show_spread(summary.ns_per_passage))
    }

    /// The time per passage alone, with a column for each point.
    pub fn overview(&self) -> Table {
        let title = format!("{} (time per passage)", self.series.title());
        let mut table = Table::new(title, ["lock".into()].into_iter().chain(self.labels()));
        for &lock in self.locks {
            let times = self.series.points.iter().map(|&point| self.time(lock, point));
            table.row([lock.name().into()].into_iter().chain(times));
        }
        table
    }

    /// Every metric, with a row for each lock at each point.
    pub fn details(&self) -> Table {
        let header = [self.series.axis.name(), "lock", "time per passage"];
        let mut table =
            Table::new(self.series.title(), header.into_iter().chain(METRICS.map(|metric| metric.0)));
        for (&point, label) in self.series.points.iter().zip(self.labels()) {
            for &lock in self.locks {
                let mut row = vec![label.clone(), lock.name().into(), self.time(lock, point)];
                let remark = match self.summary(lock, point) {
                    Ok(summary) => {
                        row.extend(METRICS.map(|(_, unit, figure)| unit.show(figure(summary).median)));
                        let count = summary.violations;
                        (count > 0).then(|| {
                            format!("its timing assumption failed ({count} violations of exclusion)")
                        })
                    }
                    Err(remark) => Some(remark),
                };
                table.row(row);
                if let Some(remark) = remark {
                    table.note(format!("{}, {label}: {remark}", lock.name()));
                }
            }
        }
        table
    }

    /// The time per passage along the series, with a line for each lock.
    pub fn chart(&self) -> Chart {
        let Series { axis, points } = self.series;
        let column = |(index, &point): (usize, &Workload)| match axis {
            Axis::Processes => ((point.processes as f64).ln(), point.processes.to_string()),
            _ => (index as f64, axis.label(point)),
        };
        let line = |&lock: &Lock| {
            let time = |&point| self.summary(lock, point).ok().map(|summary| summary.ns_per_passage.median);
            Line { name: lock.name().into(), ours: lock.is_gme(), values: points.iter().map(time).collect() }
        };
        let (title, lines) = (plan::describe(points[0], Some(*axis)), self.locks.iter().map(line).collect());
        Chart {
            title: format!("Time per passage, by {}", axis.name()),
            x_title: axis.name().into(),
            columns: points.iter().enumerate().map(column).collect(),
            y_title: "time per passage",
            y_label: |time| Unit::Nanoseconds.show_round(time),
            panels: vec![Panel { title, lines, notes: Vec::new() }],
        }
    }
}
