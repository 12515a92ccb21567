//! The programs that loom explores: for each client, the requests that it makes.

/// `None` is exclusive.
pub type Session = Option<&'static str>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Manner {
    Wait,
    Try,
    /// Withdraws unless it enters at once.
    Cancel,
    /// Waits, with a limit of one.
    Capped,
    /// Waits, and offers the set-up.
    Setup,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sessions {
    Closed,
    /// The first client has had this session opened.
    Open(Session),
    /// Each holder asks for its session to be opened.
    Wished,
}

/// One program.
pub struct Case {
    /// For the command line.
    pub name: &'static str,
    pub(super) clients: &'static [&'static [(Manner, Session)]],
    pub(super) sessions: Sessions,
    /// Each client closes its handle while the others go on.
    pub(super) closes: bool,
}

const A: (Manner, Session) = (Manner::Wait, Some("a"));
const B: (Manner, Session) = (Manner::Wait, Some("b"));
const X: (Manner, Session) = (Manner::Wait, None);

const fn case(name: &'static str, clients: &'static [&'static [(Manner, Session)]]) -> Case {
    Case { name, clients, sessions: Sessions::Closed, closes: false }
}

/// Every program.
pub const CASES: &[Case] = &[
    case("exclusive", &[&[X, X], &[X, X]]),
    case("two-sessions", &[&[A, B], &[B, A]]),
    case("one-session", &[&[A, A, X], &[A]]),
    case("try", &[&[A], &[(Manner::Try, Some("a"))]]),
    case("cancel", &[&[X, A], &[(Manner::Cancel, Some("b"))]]),
    case("cap", &[&[(Manner::Capped, Some("a"))], &[(Manner::Capped, Some("a"))]]),
    case("set-up", &[&[(Manner::Setup, Some("a"))], &[(Manner::Setup, Some("a"))]]),
    Case { closes: true, ..case("close", &[&[A], &[B]]) },
    Case { sessions: Sessions::Open(Some("a")), ..case("open-session", &[&[A, A], &[B]]) },
    Case { sessions: Sessions::Open(None), ..case("open-exclusive", &[&[X, A], &[X]]) },
    Case { sessions: Sessions::Wished, ..case("opening", &[&[A], &[B]]) },
    case("three-relay", &[&[X], &[A], &[A]]),
    case("three-sessions", &[&[A], &[B], &[X]]),
    case("three-cancel", &[&[A], &[(Manner::Cancel, None)], &[B]]),
];
