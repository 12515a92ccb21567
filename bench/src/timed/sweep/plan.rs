//! Which workloads a sweep visits, in series that each vary one axis.

use std::time::Duration;

use clap::builder::RangedU64ValueParser;

use crate::timed::workload::{Mix, Work, Workload};

const PROCESSES: [usize; 5] = [1, 2, 8, 64, 1000];
const SESSIONS: [Mix; 5] =
    [Mix::Sessions(1), Mix::Sessions(2), Mix::Sessions(8), Mix::Exclusive, Mix::Shared(90)];
/// The value of an axis that the command line leaves out.
const BASE: Workload = Workload::empty(8, Mix::Exclusive);

fn works() -> [Work; 4] {
    let compute = |micros| Work::compute(Duration::from_micros(micros));
    [Work::Nothing, compute(1), compute(100), Work::Sleep(Duration::from_millis(1))]
}

/// The values of each axis. A sweep visits all their combinations.
#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Axes (any of these replaces the default tour)")]
pub struct Axes {
    /// Numbers of processes [default: 8]
    #[arg(long, value_name = "N,...", value_delimiter = ',')]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=100_000))]
    processes: Vec<usize>,
    /// Numbers of sessions, `exclusive`, or the part that is shared, as in 90% [default: exclusive]
    #[arg(long, value_name = "MIX,...", value_delimiter = ',')]
    sessions: Vec<Mix>,
    /// Critical sections: 0, a time to compute (1us) or a time to sleep (sleep:1ms) [default: 0]
    #[arg(long, value_name = "WORK,...", value_delimiter = ',')]
    section: Vec<Work>,
    /// Think times between passages, written likewise [default: 0]
    #[arg(long, value_name = "WORK,...", value_delimiter = ',')]
    think: Vec<Work>,
    /// Give each axis that is left out all its usual values: 400 workloads if all are
    #[arg(long)]
    grid: bool,
}

impl Axes {
    /// The series asked for, or else the `usual` ones.
    pub fn plan(&self, usual: fn() -> Vec<Self>) -> Vec<Series> {
        if *self == Self::default() { usual().iter().flat_map(Self::series).collect() } else { self.series() }
    }

    fn values<T: Copy + PartialEq>(&self, given: &[T], all: &[T], base: T) -> Vec<T> {
        match given {
            [] if self.grid => all.to_vec(),
            [] => vec![base],
            _ => (0..given.len()).filter(|&i| !given[..i].contains(&given[i])).map(|i| given[i]).collect(),
        }
    }

    /// All combinations, in series along the first axis that has several values.
    fn series(&self) -> Vec<Series> {
        let processes = self.values(&self.processes, &PROCESSES, BASE.processes);
        let sessions = self.values(&self.sessions, &SESSIONS, BASE.sessions);
        let sections = self.values(&self.section, &works(), BASE.section);
        let thinks = self.values(&self.think, &works(), BASE.think);
        let mut points = Vec::new();
        for &think in &thinks {
            for &section in &sections {
                for &sessions in &sessions {
                    points.extend(processes.iter().map(|&processes| Workload {
                        processes,
                        sessions,
                        section,
                        think,
                    }));
                }
            }
        }
        let mut lengths =
            Axis::ALL.into_iter().zip([processes.len(), sessions.len(), sections.len(), thinks.len()]);
        let (axis, length) = lengths.find(|&(_, length)| length > 1).unwrap_or((Axis::Processes, 1));
        points.chunks(length).map(|points| Series { axis, points: points.to_vec() }).collect()
    }
}

/// Every value of every axis, with the other axes held where the difference shows.
pub fn tour() -> Vec<Axes> {
    let (none, short) = (Axes::default, vec![works()[1]]);
    vec![
        Axes { processes: PROCESSES.into(), sessions: vec![Mix::Exclusive, Mix::Sessions(1)], ..none() },
        Axes { sessions: SESSIONS.into(), section: short.clone(), ..none() },
        Axes { sessions: vec![Mix::Sessions(2)], section: works().into(), ..none() },
        Axes { section: short, think: works().into(), ..none() },
    ]
}

/// Workloads that locks which only spin can get through.
pub fn few_processes() -> Vec<Axes> {
    vec![Axes {
        processes: vec![1, 2, 8],
        sessions: vec![Mix::Exclusive, Mix::Sessions(2)],
        ..Axes::default()
    }]
}

/// One of the four things that a workload consists of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Axis {
    /// [`Workload::processes`].
    Processes,
    /// [`Workload::sessions`].
    Sessions,
    /// [`Workload::section`].
    Section,
    /// [`Workload::think`].
    Think,
}

impl Axis {
    const ALL: [Self; 4] = [Self::Processes, Self::Sessions, Self::Section, Self::Think];

    /// Its flag.
    pub fn name(self) -> &'static str {
        ["processes", "sessions", "section", "think"][self as usize]
    }

    /// Where `workload` lies on it, in words.
    pub fn label(self, workload: Workload) -> String {
        match self {
            Self::Processes if workload.processes == 1 => "1 process".into(),
            Self::Processes => format!("{} processes", workload.processes),
            Self::Sessions => workload.sessions.to_string(),
            Self::Section => format!("section {}", workload.section),
            Self::Think => format!("think {}", workload.think),
        }
    }
}

/// `workload` in words, but for the axis `except`.
pub fn describe(workload: Workload, except: Option<Axis>) -> String {
    let axes = Axis::ALL.into_iter().filter(|&axis| Some(axis) != except);
    axes.map(|axis| axis.label(workload)).collect::<Vec<_>>().join(", ")
}

/// Workloads that differ on one axis.
pub struct Series {
    /// That axis.
    pub axis: Axis,
    /// The workloads: at least one.
    pub points: Vec<Workload>,
}

impl Series {
    /// What varies, and what does not.
    pub fn title(&self) -> String {
        format!("By {}: {}", self.axis.name(), describe(self.points[0], Some(self.axis)))
    }

    /// The title, as part of a file name.
    pub fn file_suffix(&self) -> String {
        let title = self.title().to_lowercase();
        let words = title.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
        words.flat_map(|word| ["-", word]).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn the_grid_has_every_combination_and_a_file_for_each_series() {
        let plan = Axes { grid: true, ..Axes::default() }.plan(tour);
        let points = plan.iter().flat_map(|series| &series.points);
        assert_eq!(points.map(|&point| describe(point, None)).collect::<HashSet<_>>().len(), 400);
        assert_eq!(plan.iter().map(Series::file_suffix).collect::<HashSet<_>>().len(), plan.len());
    }

    #[test]
    fn the_tour_varies_every_axis() {
        let axes: Vec<Axis> = Axes::default().plan(tour).iter().map(|series| series.axis).collect();
        assert_eq!(axes, [Axis::Processes, Axis::Processes, Axis::Sessions, Axis::Section, Axis::Think]);
    }
}
