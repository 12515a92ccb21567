//! The longer runs of the checker. `cargo test -p gme-checker` does the short ones.

use std::error::Error;
use std::io::Write;
use std::process::ExitCode;

use gme_checker::{faults, orderings, schedules};

const USAGE: &str = "usage: gme-checker schedules COUNT [FIRST_SEED]
       gme-checker replay SEED
       gme-checker loom PREEMPTIONS [CASE]
       gme-checker faults [FAULT]";

fn search(count: u64, first: u64) -> Result<(), Box<dyn Error>> {
    let coverage = schedules::search(first..first.saturating_add(count)).map_err(|it| it.to_string())?;
    print!("{coverage}");
    coverage.missed().iter().for_each(|path| println!("not reached: {path}"));
    Ok(())
}

fn explore(preemptions: u64, only: Option<&str>) -> Result<(), Box<dyn Error>> {
    let cases: Vec<_> =
        orderings::CASES.iter().filter(|it| only.is_none_or(|name| name == it.name)).collect();
    if cases.is_empty() {
        return Err(format!(
            "the cases are {:?}",
            orderings::CASES.iter().map(|it| it.name).collect::<Vec<_>>()
        )
        .into());
    }
    for case in cases {
        let count = orderings::explore(case, u8::try_from(preemptions)?);
        println!("{:<20}{:>10} executions, {} with a patrol", case.name, count.executions, count.patrolled);
    }
    Ok(())
}

fn run(arguments: &[&str]) -> Result<(), Box<dyn Error>> {
    let number = |text: &str| text.parse::<u64>().map_err(|_| format!("{text:?} is not a number\n{USAGE}"));
    match arguments {
        ["schedules", count] => search(number(count)?, 0),
        ["schedules", count, first] => search(number(count)?, number(first)?),
        ["replay", seed] => {
            let (trace, verdict) = schedules::replay(number(seed)?);
            writeln!(std::io::stdout(), "{}", trace.join("\n"))?;
            Ok(verdict?)
        }
        ["loom", bound] => explore(number(bound)?, None),
        ["loom", bound, case] => explore(number(bound)?, Some(case)),
        ["faults"] => faults::plant_each(None),
        ["faults", fault] => faults::plant_each(Some(fault)),
        _ => Err(USAGE.into()),
    }
}

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().skip(1).map(|it| it.to_string_lossy().into_owned()).collect();
    let result = run(&arguments.iter().map(String::as_str).collect::<Vec<_>>());
    result.inspect_err(|error| eprintln!("{error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
