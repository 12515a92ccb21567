//! The columns of the two tables that `status` and `top` share: one of locks, and one of a lock's requests.

use gme_shm::status::Plain;

use super::grid::Column;
use super::grid::Kind::{Name, Number, Text, Word};
use super::report::{Lock, Party};
use super::words::{self, span};

/// A request, and for a waiter its place in the queue.
pub type Placed<'a> = (Option<usize>, &'a Party);

/// The holders, then the waiters.
pub fn placed(lock: &Lock) -> impl Iterator<Item = Placed<'_>> {
    let holders = lock.holders.iter().map(|party| (None, party));
    holders.chain((1..).map(Some).zip(&lock.waiters))
}

/// Who reads a table of requests.
#[derive(Clone, Copy)]
pub enum Reader {
    /// Sees the user, and the NUMA node only if there are several.
    Person { has_nodes: bool },
    /// Counts the columns, so these never change.
    Script,
}

/// `requests` are some of those of `lock`.
pub fn of_requests(lock: &Lock, requests: &[Placed], reader: Reader) -> Vec<Column> {
    let column = |heading, kind, spare, cell: fn(&Party) -> String| {
        Column::new(heading, kind, spare, requests.iter().map(|(_, party)| cell(party)))
    };
    let places = requests.iter().map(|(place, _)| place.map_or("-".into(), |place| place.to_string()));
    let states = requests.iter().map(|(place, party)| party.state(place.is_none()));
    let has_nodes = !matches!(reader, Reader::Person { has_nodes: false });
    let columns = [
        Some(Column::new("#", Word, 0, places)),
        lock.pool.is_some().then(|| column("MEMBER", Name(12), 0, member)),
        Some(column("PID", Word, 0, pid)),
        Some(column("SESSION", Name(11), 0, |party| words::session(party.session.as_deref()))),
        matches!(reader, Reader::Person { .. }).then(|| column("USER", Text(8), 1, user)),
        Some(column("AGE", Word, 2, |party| span(party.age_seconds))),
        has_nodes.then(|| column("NODE", Word, 4, |party| party.node.to_string())),
        Some(Column::new("STATE", Text(21), 0, states)),
        Some(column("COMMAND", Text(10), 3, command)),
    ];
    columns.into_iter().flatten().collect()
}

/// A row for each lock, which names its first holder. `extra` goes after the numbers.
pub fn of_locks(locks: &[&Lock], extra: Option<Column>) -> Vec<Column> {
    let column = |heading, kind, spare, cell: &dyn Fn(&Lock) -> String| {
        Column::new(heading, kind, spare, locks.iter().map(|lock| cell(lock)))
    };
    let of_holder = |heading, kind, spare, cell: fn(&Party) -> String| {
        column(heading, kind, spare, &|lock| lock.holders.first().map_or("-".into(), cell))
    };
    let numbers = [
        column("LOCK", Name(34), 0, &|lock| words::name(&lock.name)),
        column("SESSION", Name(11), 3, &session),
        column("HOLD", Number, 1, &|lock| lock.holders.len().to_string()),
        column("WAIT", Number, 1, &|lock| lock.waiters.len().to_string()),
        column("LONGEST", Number, 5, &|lock| lock.longest_wait().map_or("-".into(), span)),
    ];
    let rest = [
        column("NOTE", Text(7), 2, &note),
        of_holder("USER", Text(8), 4, user),
        of_holder("PID", Word, 7, pid),
        of_holder("COMMAND", Text(12), 8, command),
    ];
    numbers.into_iter().chain(extra).chain(rest).collect()
}

/// The members of a pool may serve different ones.
fn session(lock: &Lock) -> String {
    match &lock.holders[..] {
        [] => "-".into(),
        holders if holders.iter().any(|holder| holder.session != lock.session) => "(several)".into(),
        _ => words::session(lock.session.as_deref()),
    }
}

fn note(lock: &Lock) -> String {
    match (&lock.pool, lock.troubles()) {
        (Some(pool), troubles) if troubles.is_empty() => format!("{} free", pool.free.len()),
        (_, troubles) => troubles,
    }
}

fn member(party: &Party) -> String {
    party.member.as_deref().map_or_else(|| format!("any {}", party.count.unwrap_or(1)), words::name)
}

fn pid(party: &Party) -> String {
    party.process.pid.map_or("foreign".into(), |pid| pid.to_string())
}

fn user(party: &Party) -> String {
    Plain(&party.process.user).to_string()
}

fn command(party: &Party) -> String {
    Plain(&party.process.command).to_string()
}
