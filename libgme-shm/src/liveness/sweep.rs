//! Reclaiming all that dead clients left anywhere in the segment. The daemon sweeps after a death; without one, the
//! client that finds the segment full does.

use std::collections::BTreeMap;

use super::deaths::depose_dead_repairer;
use crate::repair::{self, Repair};
use crate::segment::format::words::{ClientId, LockId, Owner, SeatId};
use crate::segment::{Attachment, LockView, SeatList};

/// Probes every client that has a seat. Returns how many seats and slots it found to be gone; a repair that another
/// process is holding up may leave some of them for later.
pub(crate) fn sweep(at: &Attachment) -> usize {
    sweep_among(at, |_| true)
}

/// A [`sweep`] that probes only the suspects, and whoever is naming a slot or repairing.
pub(crate) fn sweep_among(at: &Attachment, is_suspect: impl Fn(ClientId) -> bool) -> usize {
    let mut known = BTreeMap::<ClientId, bool>::new();
    let mut is_dead = |client| !*known.entry(client).or_insert_with(|| at.is_alive(client));
    let mut gone = BTreeMap::<LockId, Vec<SeatId>>::new();
    for (id, seat) in at.all_seats() {
        let owner = seat.owner.load();
        if owner.is_gone()
            || (!owner.is_empty()
                && is_suspect(owner.client())
                && is_dead(owner.client())
                && seat.owner.replace(owner, owner | Owner::GONE))
        {
            gone.entry(owner.lock()).or_default().push(id);
        }
    }
    let mut found = gone.values().map(Vec::len).sum();
    for (id, entry) in at.slots() {
        if entry.claimant().is_some_and(&mut is_dead) && at.replace_entry(id, entry, entry.freed()) {
            found += 1;
        }
        let Some(view) = LockView::new(at, id).filter(|_| !entry.is_empty()) else { continue };
        let deposed = depose_dead_repairer(view);
        if (deposed || gone.contains_key(&id)) && view.lock.control.load().repairer().is_none() {
            at.sign(&view.lock.sweeper);
        }
        match gone.get(&id) {
            Some(seats) => repair_with_strays(view, seats),
            None if deposed => repair::settle(view),
            None => {}
        }
    }
    found
}

/// A repair that also frees those of `suspects` that are on no list.
fn repair_with_strays(view: LockView, suspects: &[SeatId]) {
    let Some(repair) = Repair::begin(view) else { return };
    // The owners are read before the list: a seat that is gone by now cannot be pushed later.
    let is_ours = |owner: Owner| owner.is_gone() && owner.lock() == view.id;
    let seats = suspects.iter().filter_map(|&id| Some((id, view.at.seat(id)?)));
    let mut strays: BTreeMap<_, _> = seats.filter(|(_, seat)| is_ours(seat.owner.load())).collect();
    let mut listed = SeatList::new();
    if view.at.list_seats(view.id, &mut listed) {
        for (id, _) in listed {
            strays.remove(&id);
        }
        strays.values().for_each(|seat| seat.owner.store(Owner::empty()));
    }
    repair.finish();
}
