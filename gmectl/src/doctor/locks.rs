//! Locks that are stuck, slow or marked.

use super::finding::{Check, Finding};
use crate::status::report::{Deadlock, Lock, Report};
use crate::status::words;

pub fn check(report: &Report) -> Vec<Finding> {
    let mut findings: Vec<_> = report.deadlocks.iter().map(deadlock).collect();
    findings.extend(report.locks.iter().flat_map(lock));
    let cure = "if jobs make up a lock name each, drop their marks now and then with gmectl clear --all";
    findings.extend(report.unlisted_marks().map(|marks| Check::Locks.warning(marks, cure)));
    if findings.is_empty() && report.exists {
        findings.push(Check::Locks.ok("no cycle of waiters, stopped holder, convoy or holder-died mark"));
    }
    findings
}

fn deadlock(deadlock: &Deadlock) -> Finding {
    let steps = deadlock.steps(ToString::to_string);
    let finding = if deadlock.times_out { Check::warning } else { Check::fault };
    let cure = "end one of the waiters, and have the programs take their locks in one order";
    finding(Check::Locks, format!("{}: {}", deadlock.headline(), steps.join("; ")), cure)
}

fn lock(lock: &Lock) -> Vec<Finding> {
    let (name, mut findings) = (words::name(&lock.name), Vec::new());
    let resume = "continue it (kill -CONT) or end it";
    for process in lock.in_protocol.iter().filter(|process| process.stopped) {
        findings.push(
            Check::Locks
                .fault(format!("{process} is stopped in the middle of the protocol of {name}"), resume),
        );
    }
    for holder in lock.holders.iter().filter(|holder| holder.process.stopped) {
        let command = holder.child_pid.map_or(String::new(), |pid| format!(", or its command (pid {pid}),"));
        findings.push(
            Check::Locks.warning(format!("{}{command} is stopped and holds {name}", holder.process), resume),
        );
    }
    if lock.holder_died {
        let cure = "repair what it guards with gmectl run --recover, or drop the mark with gmectl clear LOCK";
        findings.push(Check::Locks.warning(format!("a holder of {name} died"), cure));
    }
    if lock.convoy {
        let message = format!("{name} is in a convoy: most of its time goes on waking waiters");
        findings.push(Check::Locks.warning(message, words::PATIENCE));
    }
    findings
}
