//! Asking for a lock that the same process holds already.
//!
//! The lock knows handles, and not which code waits for which. A caller that does know describes its holds, and
//! [`judge`] says how to ask so that the request never waits for itself. Nothing here touches a segment.
//!
//! ```
//! # fn main() -> gme_shm::Result<()> {
//! # let segment = gme_shm::admin::Scratch::new(Default::default())?;
//! # let client = segment.connect()?;
//! use gme_shm::Request;
//! use gme_shm::nesting::{OwnHold, Standing, judge};
//!
//! let request = Request::session("llama").limit(1);
//! let (mut outer, mut inner) = (client.open("gpu0")?, client.open("gpu0")?);
//! let _outer = outer.acquire(request)?;
//!
//! let verdict = judge("gpu0", &request, &[OwnHold::new(0, Some("llama"), Standing::Around)]);
//! let _inner = inner.acquire(verdict.apply(request, || client.id()))?;
//! # Ok(())
//! # }
//! ```
//!
//! Invariant: a request passes a limit only in the place of a hold around it, which lends that to one at a time.

use crate::Request;

/// How a hold stands to a new request of its process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Standing {
    /// The request is made inside it.
    Around,
    /// It is for other work, but that cannot go on while the request waits.
    Stalled,
    /// It is for other work, which may or may not go on.
    InDoubt,
    /// It ends in its own time.
    Apart,
}

/// A hold of this process on the lock that is asked for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct OwnHold<'a> {
    /// The caller's number for it.
    pub id: u64,
    /// `None` is exclusive.
    pub session: Option<&'a str>,
    /// How it stands to the request.
    pub standing: Standing,
    /// The [lender](Verdict::lender) of the verdict that it entered by.
    pub lender: Option<u64>,
    /// It is running a set-up or a recovery, and must stay alone.
    pub preparing: bool,
    /// Whose it is, in the words of a refusal.
    pub owner: &'a str,
    /// What a refusal should suggest instead.
    pub advice: Option<&'a str>,
}

impl<'a> OwnHold<'a> {
    /// A hold of this thread that borrows no place and runs no set-up.
    pub fn new(id: u64, session: Option<&'a str>, standing: Standing) -> Self {
        Self { id, session, standing, lender: None, preparing: false, owner: "this thread", advice: None }
    }

    fn outlasts_the_wait(&self) -> bool {
        matches!(self.standing, Standing::Around | Standing::Stalled)
    }

    fn shares_with(&self, request: &Request) -> bool {
        request.session.is_some() && self.session.map(str::as_bytes) == request.session
    }

    fn refusal(&self, lock: &str) -> Verdict {
        let how = self.session.map_or("exclusively".into(), |name| format!("in session {name:?}"));
        let (owner, advice) = (self.owner, self.advice.map(|it| format!("; {it}")).unwrap_or_default());
        Verdict::OnlyTry(format!(
            "{owner} already holds lock {lock:?} {how}, so the wait would never end{advice}"
        ))
    }
}

/// How a request is to be made.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// As it is.
    Queue,
    /// Beside a hold that it would otherwise wait for. If it has a limit, it borrows the place of the hold with this id.
    Join(Option<u64>),
    /// It must not wait, for this reason.
    OnlyTry(String),
    /// It must not wait in the queue, but whoever has borrowed the place that it needs will give it back. Judge it
    /// again in a while.
    TryUntilFree,
}

impl Verdict {
    /// The hold whose place the request borrows.
    pub fn lender(&self) -> Option<u64> {
        if let Self::Join(lender) = self { *lender } else { None }
    }

    /// The request to make. `client` gives the [id](crate::Client::id) of the client that has the holds.
    #[inline]
    pub fn apply<'a>(&self, request: Request<'a>, client: impl FnOnce() -> u64) -> Request<'a> {
        match self {
            Self::Queue => request,
            Self::Join(_) => request.joining(client()),
            Self::OnlyTry(_) | Self::TryUntilFree => request.no_wait(),
        }
    }
}

/// The verdict on a request for `lock`, given this process's holds on it, oldest first.
pub fn judge(lock: &str, request: &Request, holds: &[OwnHold]) -> Verdict {
    let limit = request.holder_limit();
    if let Some(outer) = holds.iter().rfind(|it| it.standing == Standing::Around && it.shares_with(request)) {
        return match holds.iter().find(|it| it.lender == Some(outer.id)) {
            _ if limit.is_none() => Verdict::Join(None),
            None => Verdict::Join(Some(outer.id)),
            Some(borrower) if borrower.outlasts_the_wait() => borrower.refusal(lock),
            Some(_) => Verdict::TryUntilFree,
        };
    }
    // With no limit, joining costs only a waiter's turn, and that waiter might never get it.
    let may_join = |it: &OwnHold| it.standing != Standing::Apart && it.shares_with(request) && !it.preparing;
    if limit.is_none() && holds.iter().any(may_join) {
        return Verdict::Join(None);
    }
    let mut obstacles = holds.iter().filter(|it| it.outlasts_the_wait());
    // Others may make room. If one of another session is waiting for that room, the timeout ends the matter.
    let has_hope = request.timeout.is_some()
        && limit.is_some_and(|limit| obstacles.clone().count() < limit as usize)
        && obstacles.clone().all(may_join);
    obstacles.next_back().filter(|_| !has_hope).map_or(Verdict::Queue, |it| it.refusal(lock))
}

/// Which members of a pool to ask for `count`, by their positions, and how, given the verdict on asking each alone.
pub fn judge_pool(verdicts: &[Verdict], count: usize) -> (Vec<usize>, Verdict) {
    let joinable: Vec<_> =
        (0..verdicts.len()).filter(|&it| matches!(verdicts[it], Verdict::Join(_))).collect();
    // A request would join any hold of its client, and so pass the limit of members that other threads have.
    if let Some(chosen @ [first, ..]) = joinable.get(..count) {
        return (chosen.to_vec(), verdicts[*first].clone());
    }
    let free = verdicts.iter().filter(|it| **it == Verdict::Queue).count();
    let verdict = match verdicts.iter().find(|it| **it != Verdict::Queue) {
        Some(Verdict::Join(None)) if free + joinable.len() >= count => Verdict::Join(None),
        _ if free >= count => Verdict::Queue,
        Some(refusal @ (Verdict::OnlyTry(_) | Verdict::TryUntilFree)) => refusal.clone(),
        _ => Verdict::OnlyTry("the caller already holds members of the pool that it would wait for".into()),
    };
    ((0..verdicts.len()).collect(), verdict)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::Standing::{Apart, Around, InDoubt, Stalled};
    use super::Verdict::{Join, OnlyTry, Queue, TryUntilFree};
    use super::*;

    const A: Request = Request::session("a");

    fn of_a(id: u64, standing: Standing) -> OwnHold<'static> {
        OwnHold::new(id, Some("a"), standing)
    }

    #[test]
    fn a_request_never_waits_for_a_hold_that_waits_for_it() {
        let refusal = r#"this thread already holds lock "L" in session "a", so the wait would never end"#;
        for standing in [Around, Stalled] {
            assert_eq!(judge("L", &A, &[of_a(0, standing)]), Join(None));
            assert_eq!(judge("L", &Request::exclusive(), &[of_a(0, standing)]), OnlyTry(refusal.into()));
        }
        assert_eq!(judge("L", &A, &[of_a(0, InDoubt)]), Join(None));
        assert_eq!(judge("L", &Request::exclusive(), &[of_a(0, InDoubt)]), Queue);
        assert_eq!(judge("L", &A, &[of_a(0, Apart)]), Queue);
        assert!(matches!(judge("L", &A, &[OwnHold { preparing: true, ..of_a(0, Stalled) }]), OnlyTry(_)));
    }

    #[test]
    fn a_hold_lends_its_place_to_one_request_at_a_time() {
        let with_borrower = |standing| {
            judge("L", &A.limit(1), &[of_a(7, Around), OwnHold { lender: Some(7), ..of_a(8, standing) }])
        };
        assert_eq!(judge("L", &A.limit(1), &[of_a(7, Around)]), Join(Some(7)));
        assert_eq!(with_borrower(Around), Join(Some(8)));
        assert_eq!(with_borrower(Apart), TryUntilFree);
        assert!(matches!(with_borrower(Stalled), OnlyTry(_)));
    }

    #[test]
    fn beside_a_stalled_hold_a_limit_is_awaited_only_with_room_and_a_timeout() {
        let verdict = |request| judge("L", &request, &[of_a(0, Stalled)]);
        assert_eq!(verdict(A.limit(2).timeout(Duration::from_secs(1))), Queue);
        assert!(matches!(verdict(A.limit(1).timeout(Duration::from_secs(1))), OnlyTry(_)));
        assert!(matches!(verdict(A.limit(2)), OnlyTry(_)));
    }

    #[test]
    fn a_pool_is_asked_for_the_members_that_can_be_joined_if_those_are_enough() {
        let verdicts = [Queue, Join(Some(3)), OnlyTry("no".into())];
        assert_eq!(judge_pool(&verdicts, 1), (vec![1], Join(Some(3))));
        assert_eq!(judge_pool(&[Queue, Join(None)], 2), (vec![0, 1], Join(None)));
        assert_eq!(judge_pool(&[Queue, OnlyTry("no".into())], 1), (vec![0, 1], Queue));
        assert!(matches!(judge_pool(&verdicts, 2), (_, OnlyTry(_))));
    }
}
