//! `gme-bench rmr`, as a user runs it.

use std::path::Path;
use std::process::{Command, Output};

fn rmr(directory: &Path, args: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_gme-bench"));
    command.current_dir(directory).args(["rmr", "--steps", "1"]).args(args.split(' ')).output().unwrap()
}

#[test]
fn prints_rows_and_draws_them() {
    let directory = tempfile::tempdir().unwrap();
    let output = rmr(directory.path(), "--json --processes 16,4 --algorithms bakery");
    assert!(output.status.success(), "{output:?}");

    let rows: Vec<serde_json::Value> = serde_json::from_slice(&output.stdout).unwrap();
    let keys: Vec<_> = rows
        .iter()
        .map(|row| format!("{} {} {}", row["algorithm"], row["model"], row["processes"]))
        .collect();
    assert_eq!(keys.join(", ").replace('"', ""), "bakery cc 4, bakery dsm 4, bakery cc 16, bakery dsm 16");
    let number = |row: usize, field: &str| rows[row][field].as_f64().unwrap();
    assert!(number(0, "mean") <= number(0, "max") && number(0, "max") < number(2, "mean"));

    let plot = std::fs::read_to_string(directory.path().join("target/bench/rmr.svg")).unwrap();
    assert!(plot.contains("bakery"));
}

#[test]
fn refreshes_only_the_measured_cells_of_a_page() {
    let directory = tempfile::tempdir().unwrap();
    let page = |cc, dsm| {
        format!(
            "a | `ticket` | 0\n\n| Lock | CC 4 | DSM 4 | CC 8 | Note |\n|---|---|---|---|---|\n\
             | `ticket` | {cc} | {dsm} | 0 | 0 |\n| `bakery` | 0 | 0 | 0 | 0 |\n"
        )
    };
    let path = directory.path().join("page.md");
    std::fs::write(&path, page("0", "0")).unwrap();
    let output = rmr(directory.path(), "--processes 4 --algorithms ticket --page page.md");
    assert!(output.status.success(), "{output:?}");
    // Its ticket, its first look, a miss for each of the three others, and its own exit.
    assert_eq!(std::fs::read_to_string(path).unwrap(), page("6", "∞"));
}

#[test]
fn bad_input_names_its_cause() {
    let directory = tempfile::tempdir().unwrap();
    let cases = [
        ("--processes 1", "2..=256"),
        ("--processes 4,257", "2..=256"),
        ("--algorithms bakry", "no algorithm \"bakry\""),
        ("--algorithms peterson-2 --processes 4", "that many processes"),
        ("--algorithms ticket --processes 2 --plot .", "cannot draw ."),
        ("--algorithms ticket --processes 2 --page none.md", "cannot refresh none.md"),
    ];
    for (args, cause) in cases {
        let output = rmr(directory.path(), args);
        assert!(!output.status.success(), "{args}");
        assert!(String::from_utf8_lossy(&output.stderr).contains(cause), "{args}: {output:?}");
    }
}
