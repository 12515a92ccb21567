//! `gmectl status`, `top`, `metrics` and `doctor`, looking at real processes.

mod deadlocks;
mod doctor;
mod many;
mod metrics;
mod pools;
mod status;
mod top;

use std::process::Command;

use gme_shm::{Client, RawLock, Request};
use gme_tests::{Process, built};
use serde_json::Value;

fn gmectl(segment: &str, arguments: &[&str]) -> Command {
    let mut command = Command::new(built::gmectl());
    command.env("GME_SEGMENT", segment).env_remove("CLICOLOR_FORCE").args(arguments);
    command
}

/// What a subcommand prints. It must succeed and complain of nothing.
#[track_caller]
fn show(segment: &str, arguments: &[&str]) -> String {
    let output = Process::run(&mut gmectl(segment, arguments));
    assert_eq!((output.status.code(), output.stderr.as_str()), (Some(0), ""));
    output.stdout
}

#[track_caller]
fn status(segment: &str) -> Value {
    serde_json::from_str(&show(segment, &["status", "--json"])).unwrap()
}

/// One field of each object in a list.
fn column(list: &Value, field: &str) -> Value {
    list.as_array().unwrap().iter().map(|item| item[field].clone()).collect()
}

/// A request of this thread's that has entered, or is left pending.
fn request(client: &Client, lock: &str, request: Request) -> RawLock {
    let mut handle = client.open_raw(lock).unwrap();
    handle.request(request).unwrap();
    handle
}
