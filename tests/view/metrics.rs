//! The Prometheus text.

use std::process::Command;

use gme_shm::Request;
use gme_tests::{Ask, Process, Puppet, built, isolate, scratch};

use crate::{request, show};

const AWKWARD: &str = r#"a "b\n{é}, "#;

#[test]
fn the_figures_are_what_happened() {
    let segment = scratch();
    let (name, client) = (segment.name(), segment.connect().unwrap());
    let mut first = Puppet::holding(name, AWKWARD, "a");
    assert!(client.open_raw(AWKWARD).unwrap().acquire(Request::exclusive().no_wait()).is_err());
    let mut second = Puppet::waiting(name, AWKWARD, "b");
    first.kill();
    second.enters();
    let _waiters = [(); 2].map(|()| Puppet::waiting(name, AWKWARD, Ask::exclusive()));

    let text = show(name, &["metrics"]);
    let value = |series: String| {
        let value = text.lines().find_map(|line| line.strip_prefix(&series));
        value.unwrap_or_else(|| panic!("no {series} in\n{text}")).trim().parse::<f64>().unwrap()
    };
    let whole = |metric: &str| value(format!(r#"gme_{metric}{{segment="{name}"}}"#));
    let lock =
        |metric: &str| value(format!(r#"gme_lock_{metric}{{segment="{name}",lock="a \"b\\n{{é}}, "}}"#));
    let metrics = ["passages_total", "waits_total", "timeouts_total", "deaths_total", "holders", "waiters"];
    assert_eq!(metrics.map(whole), [2.0, 1.0, 1.0, 1.0, 1.0, 2.0]);
    assert_eq!(metrics.map(lock), metrics.map(whole));
    assert_eq!(["daemon_up", "locks_used", "locks_capacity"].map(whole), [0.0, 1.0, 16.0]);
    assert!(lock("holder_died") == 1.0 && lock("repairs_total") >= 1.0 && lock("wait_seconds_total") > 0.0);
}

fn sample() -> String {
    let segment = scratch();
    let _held = request(&segment.connect().unwrap(), AWKWARD, Request::shared());
    show(segment.name(), &["metrics"])
}

#[test]
fn promtool_accepts_it() {
    if Command::new("promtool").arg("--version").output().is_err() {
        assert!(std::env::var("CI").ok().is_none_or(|ci| ci != "true"), "CI must have promtool on its PATH");
        return isolate::skip("promtool is not installed");
    }
    let mut promtool = Process::spawn(Command::new("promtool").args(["check", "metrics"]));
    promtool.send_line(sample().trim_end());
    let verdict = promtool.finish();
    assert!(verdict.status.success() && verdict.stderr.is_empty(), "{verdict:?}");
}

#[test]
fn the_manual_names_every_metric() {
    let manual = std::fs::read_to_string(built::repository().join("docs/monitoring.md")).unwrap();
    let text = sample();
    let names: Vec<_> =
        text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()).collect();
    let missing: Vec<_> = names.iter().filter(|name| !manual.contains(&format!("`{name}`"))).collect();
    assert!(!names.is_empty() && missing.is_empty(), "{missing:?}");
}
