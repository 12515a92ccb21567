//! The timed benchmark, run briefly. These tests check the instrument, and never a speed.

use std::fs;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use gme_bench::algorithms::{self, SharedMemory};
use gme_tests::{built, wait_until};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

const BRIEFLY: &str = "--duration 2ms --repeats 1";

struct Bench {
    child: Child,
    out: TempDir,
}

struct Ended {
    code: Option<i32>,
    stdout: String,
    stderr: String,
    out: TempDir,
}

impl Bench {
    fn start(arguments: &str) -> Self {
        let out = tempfile::tempdir().unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_gme-bench"));
        command.args(arguments.split(' ')).arg("--out").arg(out.path());
        if !arguments.contains("--programs") {
            // All three land in one directory.
            let _ = (built::gmed(), built::gmectl());
            command.arg("--programs").arg(built::library_dir());
        }
        Self { child: command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap(), out }
    }

    /// The benchmark has deadlines of its own. The pipes close only when every worker has gone too.
    fn wait(self) -> Ended {
        let pid = self.child.id();
        let output = self.child.wait_with_output().unwrap();
        assert_eq!(segments(pid), [] as [PathBuf; 0], "a segment was left behind");
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Ended { code: output.status.code(), stdout, stderr, out: self.out }
    }
}

impl Ended {
    fn file(&self, name: &str) -> String {
        fs::read_to_string(self.out.path().join(name)).unwrap()
    }

    /// The results of a successful run with `--json`.
    fn results(&self) -> Vec<Value> {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        serde_json::from_str::<Value>(&self.stdout).unwrap()["results"].as_array().unwrap().clone()
    }
}

fn bench(arguments: &str) -> Ended {
    Bench::start(arguments).wait()
}

fn build_the_canceller() {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--quiet", "--workspace", "--bin", "gme-bench-cancel", "--target-dir"]);
    cargo.arg(built::library_dir().parent().unwrap()).args((!cfg!(debug_assertions)).then_some("--release"));
    assert!(cargo.status().unwrap().success());
}

fn segments(pid: u32) -> Vec<PathBuf> {
    let paths = fs::read_dir("/dev/shm").unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.to_string_lossy().contains(&format!("gme.bench-{pid}-"))).collect()
}

fn median(spread: &Value) -> f64 {
    spread["median"].as_f64().unwrap_or_else(|| panic!("no median in {spread}"))
}

#[test]
fn every_lock_excludes_and_reports_every_metric() {
    let run = bench(&format!("sweep --json --processes 3 --sessions 2,50% --section sleep:100us {BRIEFLY}"));
    let cases = run.results();
    assert_eq!(cases.len(), 2 * 10);
    for case in &cases {
        let figure = |name: &str| median(&case["measured"][name]);
        assert!(figure("p50_wait_ns") <= figure("p99_wait_ns"), "{case}");
        assert!(figure("p99_wait_ns") <= figure("worst_wait_ns"), "{case}");
        assert!((0.33..=1.0).contains(&figure("fairness")), "{case}");
        assert!(
            (figure("ns_per_passage") * figure("passages_per_second") / 1e9 - 1.0).abs() < 1e-6,
            "{case}"
        );
        assert!(figure("cpu_cores").is_finite(), "{case}");
    }
    assert_eq!(run.file("sweep.json"), run.stdout);
    assert!(run.file("sweep.md").contains("| lock | 2 sessions | 50% shared |"));
    assert!(
        run.file("sweep-by-sessions-3-processes-section-sleep-100us-think-0.svg").contains("condvar-group")
    );
}

#[test]
fn a_lock_that_does_nothing_is_caught() {
    for sessions in ["exclusive", "8", "50%"] {
        let run =
            bench(&format!("sweep --only none --processes 8 --sessions {sessions} --section sleep:1ms"));
        assert_eq!(run.code, Some(1), "{sessions}: {}", run.stdout);
        assert!(run.stdout.contains("FAILED: exclusion was broken"), "{sessions}: {}", run.stdout);
    }
}

#[test]
fn members_of_one_session_may_overlap() {
    let run = bench(&format!("sweep --json --only none --sessions 1 --section sleep:1ms {BRIEFLY}"));
    assert_eq!(run.results()[0]["measured"]["violations"], 0);
}

#[test]
fn every_published_algorithm_runs_or_says_why_not() {
    let cases = bench(&format!("algorithms --json --processes 3 --sessions exclusive {BRIEFLY}")).results();
    assert_eq!(cases.len(), 2 + algorithms::all::<SharedMemory>().len());
    let left_out = cases.iter().filter(|case| case["measured"].is_null());
    let left_out: Vec<_> =
        left_out.map(|case| [&case["lock"], &case["not_run"]].map(|v| v.as_str().unwrap())).collect();
    assert_eq!(
        left_out,
        [["danek-6.1", "it serves at most 2 sessions"], ["peterson-2", "it serves at most 2 processes"]]
    );
}

#[test]
fn every_kind_of_goal_gets_a_verdict_that_follows_from_its_figures() {
    let only = "alone-session,patient-8,mixed-2,command,kill,parked,crowd,alone-alternating,order-4,auto-4,keys-8,cap,cancel,fleet";
    build_the_canceller();
    let run = bench(&format!("--json --only {only} --waiters 4 {BRIEFLY}"));
    let goals = run.results();
    let findings: Vec<&Value> = goals.iter().flat_map(|goal| goal["measured"].as_array().unwrap()).collect();
    assert_eq!((goals.len(), findings.len()), (18, 26));
    for finding in findings {
        let (kind, limit) = finding["limit"].as_object().unwrap().iter().next().unwrap();
        let (ours, limit) = (median(&finding["gme"]), limit.as_f64().unwrap());
        let met = match kind.as_str() {
            "ratio_at_most" => ours / median(&finding["peer"]) <= limit,
            "at_most" => ours <= limit,
            _ => ours >= limit,
        };
        assert_eq!(finding["met"], met, "{finding}");
    }
    assert!(run.file("goals.md").contains("| kill-no-daemon | next holder |"));
    assert!(run.file("goals.svg").contains("crowd: timeout against 4 waiters"));
}

#[test]
fn an_interrupt_ends_the_workers_and_removes_the_segment() {
    let bench = Bench::start("sweep --only gme --processes 2 --section sleep:1ms --duration 30s");
    let pid = bench.child.id();
    let children = || fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")).ok();
    // The daemon and both workers.
    let all_there = || children().is_none_or(|pids| pids.split_whitespace().count() == 3);
    wait_until("the run to begin", || !segments(pid).is_empty() && all_there());
    kill(Pid::from_raw(pid.cast_signed()), Signal::SIGTERM).unwrap();
    let run = bench.wait();
    assert_eq!(run.code, Some(1));
    assert!(run.stderr.contains("interrupted"), "{}", run.stderr);
}

#[test]
fn bad_arguments_are_explained() {
    for (arguments, explanation) in [
        ("--only stri", "choose from alone-session"),
        ("sweep --only mutex", "choose from gme"),
        ("sweep --sessions 100%", "1% to 99%"),
        ("sweep --section 5", "sleep:1ms"),
        ("sweep --duration 0s", "above zero"),
        ("--programs /dev/null", "cannot find /dev/null/libgme_shm.so"),
    ] {
        let run = bench(arguments);
        assert!(run.code != Some(0) && run.stderr.contains(explanation), "{arguments}: {}", run.stderr);
    }
}
