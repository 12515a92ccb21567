//! The faults. Each replaces a text that occurs once in its file.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Checker {
    Schedules,
    Loom,
}

pub struct Fault {
    pub name: &'static str,
    /// Under `libgme-shm/src`.
    pub file: &'static str,
    pub right: &'static str,
    pub wrong: &'static str,
    pub checker: Checker,
}

macro_rules! faults {
    ($($checker:ident $name:literal in $file:literal: $right:literal => $wrong:literal;)*) => {
        &[$(Fault { name: $name, file: $file, right: $right, wrong: $wrong, checker: Checker::$checker }),*]
    };
}

pub const FAULTS: &[Fault] = faults! {
    // A leaver alternates its own two nodes, as Maor and Taubenfeld print it.
    Schedules "paper-node-reuse" in "queue/leave.rs": ".keeping(removed)" => ".keeping(hand.node())";

    Schedules "busy-without-fence" in "queue/mod.rs": "busy.publish(1)" => "busy.store(1)";
    Loom "claim-without-fence" in "route/open_session.rs": ".publish(claim)" => ".store(claim)";
    Loom "relaxed-stores" in "sys/word.rs": ", Release)" => ", std::sync::atomic::Ordering::Relaxed)";
    Loom "granter-wakes-nobody" in "queue/sleepers.rs": "seat.state.wake()" => "()";

    Schedules "repairer-wakes-nobody" in "repair/freeze.rs": "}\n        sleepers.wake(view.at)" => "}";
    Schedules "busy-seat-forgets-repair" in "repair/freeze.rs": "settle(view)\n" => "\n";
    Schedules "nobody-nudged" in "repair/freeze.rs": "leave_to_a_waiter(view, view.seats(), &mut sleepers)" => "()";
    Schedules "dead-repairer-stays" in "liveness/deaths.rs": "!at.is_alive(client)" => "client == 0";
    Schedules "no-ticket-horizon" in "repair/rebuild.rs": ">= horizon" => "== u64::MAX";
    // An arrival whose admitting of others was cut short takes itself for not queued.
    Schedules "cut-short-queues-again" in "queue/enter.rs": "sleepers).is_none()" => "sleepers).map(|()| false)?";
    Schedules "cap-one-too-high" in "repair/order.rs": "count >= limit" => "count > limit";
    Schedules "batch-passes-overdue" in "repair/order.rs": ">= policy.batch" => "== u64::MAX";
    Schedules "failed-setup-counts" in "repair/order.rs": "policy.unprepared ||" => "";
    Schedules "death-leaves-no-mark" in "repair/burial.rs": "set_mark(view, seat, Fate::Holding)" => "()";
    Schedules "grant-taken-while-passable" in "waiting/steps.rs": "route.accept().then_some(Step::Entered)" => "Some(Step::Entered)";
    Schedules "upgrade-beside-a-member" in "repair/freeze.rs": "!seats.iter().any(is_other)" => "true";
    Schedules "election-ignores-rivals" in "segment/tables/directory.rs": "rival != id" => "false";
    Schedules "full-while-being-named" in "segment/tables/directory.rs": "NAPS: u32 = 100" => "NAPS: u32 = 0";
    Schedules "stray-seats-leak" in "liveness/sweep.rs": "seat.owner.store(Owner::empty())" => "()";
};
