//! What [`plan`] promises, for any requests and any policy.

use proptest::prelude::*;

use super::*;

const NOW: Nanos = 100;
const WINDOW: Nanos = 50;

fn session(number: u64) -> Key {
    Key(2 * number + 1, 0)
}

fn in_phase(phase: Phase, preparing: bool) -> State {
    if preparing { State::PREPARE } else { State::empty() }.moved_to(phase)
}

fn terms() -> impl Strategy<Value = Terms> {
    let (limit, host) = (prop::option::weighted(0.25, 1..5u32), prop::option::weighted(0.1, 0..4u64));
    (limit, host, prop::bool::weighted(0.3)).prop_map(|(limit, host, setup)| {
        let terms = if setup { Terms::SETUP } else { Terms::empty() };
        limit.map_or(terms, |limit| terms.with_limit(limit)).with_host(host.unwrap_or(0))
    })
}

/// Holders of one session, and waiters whose seats count up in order of arrival; in any order.
fn claims() -> impl Strategy<Value = Vec<Claim>> {
    let requests = prop::collection::vec((0..4u64, terms(), 0..NOW), 0..10);
    let claims =
        (0..3usize, prop::bool::weighted(0.15), requests).prop_map(|(holders, preparing, requests)| {
            let claim = |(position, (number, terms, since)): (usize, (u64, Terms, Nanos))| {
                let seat = SeatId(position as u32);
                let (phase, key) = match number {
                    _ if position < holders => (Phase::Held, session(0)),
                    3 => (Phase::Waiting, Key::exclusive(seat)),
                    _ => (Phase::Waiting, session(number)),
                };
                let state = in_phase(phase, preparing && position == 0 && holders > 0);
                let (client, ticket) = (position as u64 + 1, position as u64);
                Claim {
                    seat,
                    client,
                    state,
                    key,
                    terms,
                    ticket,
                    since,
                    deadline: 0,
                    overtaken_below: 0,
                    verdict: Verdict::Holds,
                    rank: 0,
                }
            };
            requests.into_iter().enumerate().map(claim).collect::<Vec<_>>()
        });
    claims.prop_shuffle()
}

fn policy() -> impl Strategy<Value = Policy> {
    (any::<bool>(), 0..4u64, prop::bool::weighted(0.2)).prop_map(|(batching, served, unprepared)| Policy {
        now: NOW,
        batch: if batching { WINDOW } else { 0 },
        served: if served == 3 { Key::default() } else { session(served) },
        unprepared,
        retired: false,
    })
}

fn planned(claims: &[Claim], policy: &Policy) -> Vec<Claim> {
    let mut claims = claims.to_vec();
    plan(&mut claims, policy);
    claims
}

fn is_inside(claim: &Claim) -> bool {
    !matches!(claim.verdict, Verdict::Waits(_))
}

fn is_guest(claim: &Claim, all: &[Claim]) -> bool {
    let hosts = |it: &Claim| !it.waits() && it.key == claim.key && claim.terms.host() == Some(it.client);
    claim.waits() && all.iter().any(hosts)
}

/// The waiters that no holder hosts, in order of service.
fn queue(all: &[Claim]) -> Vec<Claim> {
    all.iter().filter(|claim| claim.waits() && !is_guest(claim, all)).copied().collect()
}

fn outline(claims: &[Claim]) -> Vec<(SeatId, Verdict)> {
    claims.iter().map(|claim| (claim.seat, claim.verdict)).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn it_keeps_every_request_and_ignores_their_places_in_the_list(claims in claims(), policy in policy()) {
        let (plan, mut sorted) = (planned(&claims, &policy), claims.clone());
        sorted.sort_by_key(|claim| claim.seat);
        prop_assert_eq!(outline(&plan), outline(&planned(&sorted, &policy)));
        prop_assert_eq!(outline(&plan), outline(&planned(&plan, &policy)));
        prop_assert!(claims.iter().all(|claim| plan.iter().any(|it| it.seat == claim.seat)));
        prop_assert!(plan.iter().all(|claim| claim.waits() == (claim.verdict != Verdict::Holds)));
    }

    #[test]
    fn those_inside_come_first_and_share_a_session(claims in claims(), policy in policy()) {
        let plan = planned(&claims, &policy);
        prop_assert!(plan.is_sorted_by_key(|claim| !is_inside(claim)));
        prop_assert!(plan.iter().filter(|claim| is_inside(claim)).all(|claim| claim.key == plan[0].key));
        prop_assert!(plan.iter().filter(|claim| is_guest(claim, &plan)).all(Claim::is_due));
    }

    #[test]
    fn a_request_enters_only_below_its_limit(claims in claims(), policy in policy()) {
        let plan = planned(&claims, &policy);
        for (before, claim) in plan.iter().enumerate().filter(|(_, it)| it.is_due() && !is_guest(it, &plan)) {
            prop_assert!(claim.terms.limit().is_none_or(|limit| before < limit as usize));
        }
    }

    #[test]
    fn the_first_to_wait_has_a_true_reason(claims in claims(), policy in policy()) {
        let plan = planned(&claims, &policy);
        let (inside, waiting) = plan.split_at(plan.partition_point(is_inside));
        if let Some(first) = waiting.first() {
            prop_assert!(!inside.is_empty());
            let is_true = match first.verdict {
                Verdict::Waits(Reason::Conflict) => first.key != inside[0].key,
                Verdict::Waits(Reason::Setup) => inside.iter().any(Claim::is_preparing),
                Verdict::Waits(Reason::Limit) => first.terms.limit().is_some_and(|it| it as usize <= inside.len()),
                Verdict::Waits(Reason::Drain) => first.offers_setup() && policy.unprepared,
                _ => false,
            };
            prop_assert!(is_true);
        }
    }

    #[test]
    fn a_setup_runs_alone_and_exactly_when_due(claims in claims(), policy in policy()) {
        let plan = planned(&claims, &policy);
        prop_assert!(plan.iter().skip(1).all(|claim| claim.verdict != Verdict::Prepares));
        let Some(first) = plan.first() else { return Ok(()) };
        if first.is_preparing() {
            prop_assert!(queue(&plan).iter().all(|claim| !claim.is_due() || claim.seat == first.seat));
        }
        if first.waits() {
            let due = policy.unprepared || policy.served != first.key;
            let offered = plan.iter().take_while(|claim| claim.key == first.key).any(Claim::offers_setup);
            prop_assert_eq!(first.verdict == Verdict::Prepares, due && offered);
            prop_assert!(first.verdict != Verdict::Prepares || first.offers_setup());
        }
    }

    #[test]
    fn only_a_batch_or_a_setup_passes_anyone(claims in claims(), policy in policy()) {
        let queue = queue(&planned(&claims, &policy));
        for (position, ahead) in queue.iter().enumerate() {
            for passed in queue[position..].iter().filter(|behind| behind.ticket < ahead.ticket) {
                if passed.key == ahead.key {
                    prop_assert!(position == 0 && ahead.offers_setup() && !passed.offers_setup());
                } else {
                    prop_assert!(NOW - passed.since < policy.batch, "it is overdue, or there is no batching");
                }
            }
        }
    }

    #[test]
    fn a_batch_of_young_requests_has_one_phase_for_each_session(mut claims in claims(), policy in policy()) {
        claims.iter_mut().for_each(|claim| claim.since = NOW);
        let mut phases: Vec<_> = planned(&claims, &Policy { batch: WINDOW, ..policy }).iter().map(|it| it.key).collect();
        phases.dedup();
        prop_assert!(phases.iter().enumerate().all(|(position, key)| !phases[..position].contains(key)));
    }

    /// Otherwise a patrol would find a waiter due after every repair, and repair again.
    #[test]
    fn once_its_grants_are_made_strict_order_makes_no_more(claims in claims(), policy in policy()) {
        let policy = Policy { batch: 0, ..policy };
        let mut plan = planned(&claims, &policy);
        for claim in plan.iter_mut().filter(|claim| claim.is_due()) {
            claim.state = in_phase(Phase::Granted, claim.verdict == Verdict::Prepares);
            claim.verdict = Verdict::Holds;
        }
        prop_assert!(!queue(&planned(&plan, &policy)).iter().any(Claim::is_due));
    }
}
