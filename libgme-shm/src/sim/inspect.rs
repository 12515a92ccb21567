//! What a checker may know of a segment's insides: names for its words, and audits of its tables.

use std::collections::BTreeSet;
use std::mem::offset_of;
use std::sync::atomic::AtomicU64;

use super::Memory;
use crate::Client;
use crate::segment::format::layout::{Lock, Node, Seat};
use crate::segment::format::words::{Control, Entry, Hand, Link, Phase, SeatId, State};
use crate::segment::{LockView, SeatList};
use crate::sys::word::Bits;

/// The words that carry the protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "each is the field of that name in the layout")]
pub enum Field {
    Entry,
    Control,
    Tail,
    Head,
    Gate,
    State,
    Busy,
    Hand,
    GateTurn,
    Link,
    Owner,
}

impl Memory {
    /// Which word `cell` is, and the number of its slot or seat.
    pub fn field(&self, cell: &AtomicU64) -> Option<(Field, usize)> {
        const LINK: usize = offset_of!(Seat, nodes) + offset_of!(Node, link);
        const IN_LOCK: [(usize, Field); 4] = [
            (offset_of!(Lock, control), Field::Control),
            (offset_of!(Lock, tail), Field::Tail),
            (offset_of!(Lock, head), Field::Head),
            (offset_of!(Lock, gate), Field::Gate),
        ];
        const IN_SEAT: [(usize, Field); 7] = [
            (offset_of!(Seat, state), Field::State),
            (offset_of!(Seat, busy), Field::Busy),
            (offset_of!(Seat, hand), Field::Hand),
            (offset_of!(Seat, gate_turn), Field::GateTurn),
            (LINK, Field::Link),
            (LINK + size_of::<Node>(), Field::Link),
            (offset_of!(Seat, owner), Field::Owner),
        ];
        let (shape, offset) = (&self.0.shape, self.offset(cell)?);
        let tables = [
            (shape.seat_offset(0), size_of::<Seat>(), &IN_SEAT[..]),
            (shape.locks_offset(), size_of::<Lock>(), &IN_LOCK),
            (shape.directory_offset(), size_of::<u64>(), &[(0, Field::Entry)]),
        ];
        let (start, size, fields) = tables.into_iter().find(|&(start, ..)| start <= offset)?;
        let &(_, field) = fields.iter().find(|&&(at, _)| at == (offset - start) % size)?;
        Some((field, (offset - start) / size))
    }
}

impl Field {
    /// A value of this word, for a trace.
    pub fn show(self, bits: u64) -> String {
        fn flags<T>(names: impl Iterator<Item = (&'static str, T)>) -> String {
            names.flat_map(|(name, _)| ["+", name]).collect()
        }
        let (state, link, hand) = (State::from_word(bits), Link::from_word(bits), Hand::from_word(bits));
        match self {
            Self::State => format!("{:?}{}", state.phase(), flags(state.iter_names())),
            Self::Control => format!("{}{}", bits >> 8, flags(Control::from_word(bits).iter_names())),
            Self::Tail | Self::Head | Self::Gate | Self::Link => {
                format!("{:?}{}", link.node().map(|node| node.0), flags(link.iter_names()))
            }
            Self::Hand => format!("{}{}", hand.node().0, flags(hand.iter_names())),
            Self::Entry | Self::Busy | Self::GateTurn | Self::Owner => format!("{bits:#x}"),
        }
    }

    /// Names a change of this word that only a rare path makes.
    pub fn rare_change(self, old: u64, new: u64) -> Option<&'static str> {
        match self {
            Self::State => state_change(State::from_word(old), State::from_word(new)),
            Self::Control => control_change(Control::from_word(old), Control::from_word(new)),
            Self::Entry => match (Entry::from_word(old).status(), Entry::from_word(new).status()) {
                (Entry::LIVE, Entry::CLAIMED) => Some("lock evicted"),
                (Entry::CANDIDATE, to) if to.is_empty() => Some("election lost"),
                (Entry::CLAIMED, to) if to.is_empty() => Some("dead claimant's slot freed"),
                _ => None,
            },
            Self::Link if Link::from_word(new & !old) == Link::PASSED => Some("head passed an unlinked node"),
            Self::GateTurn if new == 1 => Some("gate handed on"),
            _ => None,
        }
    }
}

fn state_change(old: State, new: State) -> Option<&'static str> {
    Some(match (old.phase(), new.phase()) {
        (Phase::Waiting, Phase::Relay) => "grant relayed",
        (Phase::Waiting, Phase::Granted) if old.contains(State::PARKED) => "parked waiter granted",
        (Phase::Waiting, Phase::Granted) if old.contains(State::BELL) => "bell rung",
        (Phase::Waiting, Phase::Waiting) if (new - old).contains(State::NUDGED) => "waiter nudged",
        (Phase::Waiting, Phase::Waiting) if (old - new).contains(State::UNLINKED) => "waiter given a node",
        (Phase::Waiting, Phase::Patient) => "silent waiter passed over",
        (Phase::Granted, Phase::Patient) => "silent waiter's grant taken back",
        (Phase::Patient, Phase::Waiting) if old.contains(State::PASSED_OVER) => "waiter back in its place",
        (Phase::Patient, Phase::Waiting) => "patience used up",
        (Phase::Patient, Phase::Granted | Phase::Claim) => "patient request found the lock free",
        (Phase::Claim, Phase::Held) => "open session entered",
        (Phase::Claim, Phase::Idle) => "claim taken back",
        (Phase::Granted, Phase::Idle) => "grant given back",
        _ => return None,
    })
}

fn control_change(old: Control, new: Control) -> Option<&'static str> {
    Some(match (old.repairer(), new.repairer()) {
        (None, Some(_)) if old.is_open() => "open session closed",
        (Some(_), Some(_)) if (old - new).contains(Control::DIRTY) => "repair went round again",
        (Some(_), None) if new == Control::FROZEN | Control::DIRTY => "dead repairer deposed",
        (Some(_), None) if new.is_unsettled() => "repair left to another",
        (Some(_), None) if new.is_managed() => "lock managed",
        _ => return None,
    })
}

/// Whether the request in `seat` has no grant, and nobody is in the middle of a step that could bring one.
pub fn is_ungranted(client: &Client, seat: u32) -> bool {
    client.at.seat(SeatId(seat)).is_some_and(|seat| seat.state.load().is(Phase::Waiting))
        && client.at.all_seats().all(|(_, seat)| seat.busy.load() == 0)
}

/// Checks that no name has two live slots, and that each thawed lock has all its nodes. Nobody may be in the middle
/// of a step, or have died in one since the last sweep.
pub fn audit(client: &Client) -> Result<(), String> {
    let mut names = BTreeSet::new();
    let live = client.at.slots().filter(|(_, entry)| entry.is_live());
    for view in live.filter_map(|(id, _)| LockView::new(&client.at, id)) {
        let name = view.lock.name.read();
        audit_nodes(view).map_err(|problem| format!("lock {name}: {problem}"))?;
        if let Some(name) = names.replace(name) {
            return Err(format!("two live slots are named {name}"));
        }
    }
    Ok(())
}

/// Each request has one node in the queue. So none is lost if all the others differ, and lie in this lock's seats.
fn audit_nodes(view: LockView) -> Result<(), &'static str> {
    let mut seats = SeatList::new();
    if !view.at.list_seats(view.id, &mut seats) {
        return Err("its list of seats is broken");
    }
    if view.lock.control.load().is_frozen() {
        return Ok(());
    }
    let mut nodes: BTreeSet<_> = seats.iter().flat_map(|(id, _)| [id.node(0).0, id.node(1).0]).collect();
    for (_, seat) in &seats {
        let (hand, state) = (seat.hand.load(), seat.state.load());
        let queued = state.holds() || state.is(Phase::Waiting);
        let spare = hand.keeping(hand.node()).node();
        if !nodes.remove(&spare.0) || (!queued && !nodes.remove(&hand.node().0)) {
            return Err("a node is in two hands, or belongs to another lock");
        }
    }
    match view.lock.tail.load().node() {
        None if !nodes.is_empty() => Err("the queue is empty, though it has requests"),
        Some(tail) if !nodes.contains(&tail.0) => Err("the queue ends in a node that is in somebody's hand"),
        _ if view.lock.gate.load().node().is_some() => Err("the gate is taken"),
        _ => Ok(()),
    }
}

/// [`audit`] for a segment that has been swept since its last handle went: nothing may be taken.
pub fn audit_unused(client: &Client) -> Result<(), String> {
    if let Some((id, _)) = client.at.all_seats().find(|(_, seat)| !seat.owner.load().is_empty()) {
        return Err(format!("seat {} is still taken", id.0));
    }
    match client.at.slots().find(|(_, entry)| entry.claimant().is_some() || entry.first_seat().is_some()) {
        Some((id, _)) => Err(format!("slot {} is still taken", id.0)),
        None => audit(client),
    }
}
