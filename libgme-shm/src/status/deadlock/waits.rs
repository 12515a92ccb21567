//! Who waits for whom in one snapshot. Each request adds a constant number of edges, whatever the queue's length.
//!
//! ```text
//!   Wait ──► the Wait ahead of it
//!     └────► Holders ──► Hold ──► Thread ──► Wait
//!                          └────► Family ──► the Family of a child process
//!                                   └──────► Wait
//! ```
//!
//! Whoever enters, and waits for nothing else, is taken to leave again.
//!
//! A request for a pool waits at many locks, and needs only some. Its thread, and what it has reserved, wait for it whole:
//!
//! ```text
//!   Request ──► its Wait in the pool's line
//!        └────► Members ──► its Wait at each member, of which all but K may last for ever
//! ```

use std::collections::HashSet;

use super::graph::Graph;
use crate::status::{Host, LockStatus, Party, PoolClaim, Reason};

/// Locks and parties are given by their positions in the snapshot.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Node {
    Wait {
        lock: usize,
        waiter: usize,
    },
    Holders {
        lock: usize,
        /// Whether reservations count. One gives way to an older request for a pool, so for those it does not.
        reservations: bool,
    },
    Hold {
        lock: usize,
        holder: usize,
    },
    Thread {
        namespace: u64,
        process: u64,
        thread: u64,
    },
    /// One for a pool, by its client and its number.
    Request(u64, u64),
    Members(u64, u64),
    /// A process and its descendants.
    Family {
        pid: u32,
    },
}

/// A request for which `counts` is false is taken to end by itself.
pub(super) fn graph(locks: &[LockStatus], host: &Host, counts: impl Fn(&Party) -> bool) -> Graph<Node> {
    let mut graph = Graph::new();
    let (mut commands, mut waits) = (false, Vec::new());
    for (lock, status) in locks.iter().enumerate().filter(|(_, status)| !status.waiters.is_empty()) {
        let mut preparer = None;
        for (holder, party) in status.holders.iter().enumerate().filter(|(_, party)| counts(party)) {
            let hold = Node::Hold { lock, holder };
            graph.add(Node::Holders { lock, reservations: true }, hold);
            if let Some(claim) = party.pool.filter(|claim| claim.reserved || status.is_pool_queue()) {
                graph.add(hold, Node::Request(party.process.client, claim.request));
                continue;
            }
            graph.add(Node::Holders { lock, reservations: false }, hold);
            let command = host.child(party).map(|pid| Node::Family { pid });
            thread(party).into_iter().chain(command).for_each(|actor| graph.add(hold, actor));
            commands |= command.is_some();
            preparer = preparer.or(party.preparing.then_some(hold));
        }

        let mut ahead = None;
        for (waiter, party) in status.waiters.iter().enumerate() {
            if !counts(party) || matches!(party.reason, None | Some(Reason::Patient | Reason::PassedOver)) {
                continue;
            }
            let wait = Node::Wait { lock, waiter };
            let at_member = party.pool.is_some() && !status.is_pool_queue();
            if let Some(spare) = holders_tolerated(status, party) {
                graph.add_with_spare(wait, Node::Holders { lock, reservations: !at_member }, spare);
            }
            preparer.into_iter().chain(ahead).for_each(|other| graph.add(wait, other));
            // One that waits at a member leaves its place there if it is served elsewhere.
            ahead = if at_member { ahead } else { Some(wait) };
            let whole =
                party.pool.map_or(wait, |claim| add_request(&mut graph, wait, party, claim, at_member));
            thread(party).into_iter().for_each(|thread| graph.add(thread, whole));
            waits.push((whole, party));
        }
    }
    if commands {
        add_families(&mut graph, host, &waits);
    }
    graph
}

/// Makes `wait` a part of its request for a pool, and returns that.
fn add_request(
    graph: &mut Graph<Node>,
    wait: Node,
    party: &Party,
    claim: PoolClaim,
    at_member: bool,
) -> Node {
    let client = party.process.client;
    let (request, members) = (Node::Request(client, claim.request), Node::Members(client, claim.request));
    if at_member {
        graph.add_with_spare(request, members, claim.size.saturating_sub(claim.count));
    }
    graph.add(if at_member { members } else { request }, wait);
    request
}

/// How many of the present holders may still be inside when `waiter` enters; `None` for all.
fn holders_tolerated(lock: &LockStatus, waiter: &Party) -> Option<usize> {
    let shares = |holder: &Party| holder.session.is_some() && holder.session == waiter.session;
    if lock.holders.first().is_some_and(shares) && waiter.reason != Some(Reason::Drain) {
        waiter.limit.map(|limit| limit.saturating_sub(1) as usize)
    } else {
        Some(0)
    }
}

/// One process may be several clients. Only where its namespace is unknown must the client stand for it.
fn thread(party: &Party) -> Option<Node> {
    let namespace = party.process.pid_namespace;
    let process = if namespace == 0 { party.process.client } else { party.process.own_pid.into() };
    Some(Node::Thread { namespace, process, thread: party.thread? })
}

/// Reads each waiter's ancestors, and each of them once.
fn add_families(graph: &mut Graph<Node>, host: &Host, waits: &[(Node, &Party)]) {
    let mut seen = HashSet::new();
    for &(wait, party) in waits {
        let Some(mut pid) = host.pid(&party.process) else { continue };
        graph.add(Node::Family { pid }, wait);
        while let Some(parent) = seen.insert(pid).then(|| host.parent(pid)).flatten() {
            graph.add(Node::Family { pid: parent }, Node::Family { pid });
            pid = parent;
        }
    }
}
