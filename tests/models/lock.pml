/* The protocol of libgme-shm/src/{queue,route,repair}, step by step. Inlines and labels bear the names of the Rust functions.
 * Sequentially consistent. A d_step is one contended access plus bookkeeping; parking is a blocking guard.
 * Whatever will not be read again is zeroed, so that states that differ only there are one.
 *
 * R0 R1 R2   passages of each client         KINDS    1: one session, 2: two, 3: two and exclusive
 * TIMEOUTS   how many waits may give up      CRASHES  how many clients may be killed, at any step
 * STAY       a holder may hold for ever      OPENINGS   how often a holder may ask for an open session
 * LOOKS      how many tries or patient looks POLICY   1: caps, 2: set-up, 3: batching, 4: joining client 0
 * PATROLS    how often a bystander repairs for no reason
 * STOPS      a parked waiter may stop for ever, and so many that still run may be passed over by mistake
 * CONVERTS   how often a holder may downgrade, or try to upgrade
 * DEFERS     one that gives up may leave the repair to another waiter, as on a crowded lock
 * QUEUE_ONLY the paper's queue alone, with no repair: small enough for three clients and the reuse of nodes
 * BUG        plants a fault that the checks must find:
 *            1 the paper's reuse of nodes    2 a repair ignores busy seats     3 a withdrawal forces no repair
 *            4 a rebuild ignores tickets     5 the queue grants to UNLINKED    6 a rebuild ignores serial numbers
 *            7 a claim is not checked again  8 RELINKED is ignored             9 a rebuild has no ticket horizon
 *           10 a lock opens to one seat while another is inside                      11 a stopped waiter is not passed over
 *           12 a grant is taken up without compare-and-swap   13 one that was passed over gives up without a repair
 *           14 an upgrade ignores busy seats                  15 a downgrade forces no repair
 *           16 a request with a cap follows any tail         17 a deferred repair is left to nobody
 *           18 an arrival takes a lock that is due a repair for a managed one
 *
 * Any of them that is not defined is 0, but for R0, R1 and KINDS.
 */
#ifndef R2
#define R2 0
#endif
#ifndef TIMEOUTS
#define TIMEOUTS 0
#endif
#ifndef CRASHES
#define CRASHES 0
#endif
#ifndef STAY
#define STAY 0
#endif
#ifndef OPENINGS
#define OPENINGS 0
#endif
#ifndef LOOKS
#define LOOKS 0
#endif
#ifndef PATROLS
#define PATROLS 0
#endif
#ifndef POLICY
#define POLICY 0
#endif
#ifndef STOPS
#define STOPS 0
#endif
#ifndef CONVERTS
#define CONVERTS 0
#endif
#ifndef DEFERS
#define DEFERS 0
#endif
#ifndef QUEUE_ONLY
#define QUEUE_ONLY 0
#endif
#ifndef BUG
#define BUG 0
#endif

#if R2
#define N 3
#define each_seat(step) step(0); step(1); step(2)
#else
#define N 2
#define each_seat(step) step(0); step(1)
#endif
#define NIL 255
#define EXCLUSIVE 2
#define TO_OPEN 1
#define SOLE 2
#define CAPS (POLICY == 1)
#define SETUP (POLICY == 2)
#define BATCHING (POLICY == 3)
#define HOSTS (POLICY == 4)
#define shares(a, b) (a == b && a != EXCLUSIVE)
#define key(p) (want[p] == EXCLUSIVE -> EXCLUSIVE + 1 + p : want[p])
#define bit(p) (1 << (p))
#define has(set, p) (((set) >> (p)) & 1)
#define next_node(p) mine[2 * p + cur[p]]

/* Patient is Idle to everything that grants. In the code, PASSED_OVER is Patient with a flag. */
mtype = { IDLE, WAITING, RELAY, GRANTED, CLAIM, HELD, PASSED_OVER };
#define is_idle(p) (state[p] == IDLE || state[p] == PASSED_OVER)

/* Seats: the truth. state, unlinked, nudged, passable and prepares are ONE word; `renewed` stands for its serial number. */
mtype state[N] = IDLE;
bool unlinked[N], nudged[N], passable[N], prepares[N], renewed[N], busy[N], gone[N], first[N], relinked[N], cur[N];
bool special[N];                    /* the request has a cap of one, offers a set-up, or has client 0 as its host */
byte want[N], ticket[N], mine[2 * N];

/* Nodes: an index over the seats. is_enabled, passed, succ, succ_seat and same are ONE word, the link. */
byte session[2 * N], succ[2 * N] = NIL, succ_seat[2 * N];
bool is_enabled[2 * N], passed[2 * N], same[2 * N];

/* The lock. tail and tail_seat are one word; so are frozen, dirty, open, sole, to_open and repairer, the control word.
 * `unchanged[p]` stands for the number of the rebuild in that word: it is as it was when p saw the session open. */
byte head = NIL, tail = NIL, tail_seat = NIL, tickets, repairer = NIL, served = EXCLUSIVE, sole = NIL, to_open;
bool gate, frozen, dirty, open, unchanged[N], unprepared;

/* The repairer's own variables; there is one repairer at a time. The sets have a bit for each seat. */
byte horizon, holders, waiters, relays, entered, claims, specials, grants, preparers, seen[N], seen_ticket[N], seen_served;
byte asked, opens_to = NIL;
bool quiet, managed, opens, young, seen_unprepared;

/* Seen by the checks only (dead stands for the kernel's answer to a liveness probe). */
bool stalled, dead[N], inside[N], queued[N], done[N], in_queue[2 * N], in_hand[2 * N];
byte ahead[N], timeouts, openings, looks, mistakes, conversions, dying = NIL;
#if STOPS
bool stopped[N];
#endif
hidden byte j, k, best, rest, count, listed, blocked, due, last, order[N];

inline forget(p) { queued[p] = false; ahead[p] = 0; for (j : 0 .. N - 1) { ahead[j] = ahead[j] & ~bit(p) } }

inline only(p, phase) { state[p] = phase; unlinked[p] = false; nudged[p] = false; passable[p] = false; prepares[p] = false }

inline renew(p, phase) { only(p, phase); renewed[p] = has(holders | waiters, p) }

inline blank(n, s) { session[n] = s; succ[n] = NIL; succ_seat[n] = 0; is_enabled[n] = false; passed[n] = false; same[n] = false }

#define linked_waiter(s) (state[s] == WAITING && (BUG == 5 || !unlinked[s]))

/* Admit seat `who` at node n, then the run of its session behind it. A spinning waiter relays; any other is passed over. */
inline admit() {
  do
  :: n == NIL -> break
  :: d_step { n != NIL && session[n] != EXCLUSIVE && linked_waiter(who) && !passable[who] -> state[who] = RELAY; n = NIL; who = 0 }; break
  :: d_step { n != NIL -> is_enabled[n] = session[n] != EXCLUSIVE; h = succ_seat[n]; n = (same[n] -> succ[n] : NIL) };
     d_step { if :: linked_waiter(who) -> state[who] = GRANTED :: else fi; who = (n == NIL -> 0 : h); h = 0 };
     if :: n != NIL && !QUEUE_ONLY -> n = NIL; who = 0; force = true :: skip fi  /* the walk has a limit */
  od;
  skip
}

inline enable() {
  d_step { h = next_node(id); is_enabled[h] = true; n = (same[h] -> succ[h] : NIL); who = (n == NIL -> 0 : succ_seat[h]); h = 0 };
  admit()
}

inline check_quiet(s) { quiet = quiet && (BUG == 2 || !busy[s] || gone[s]) }

/* Buries the seat, or copies its request. The code reads the state word, the request, and the state word again, and
 * skips a seat that moved on. A request published since the round began might pass one that the scan missed. */
inline observe(s) {
  d_step {
    if
    :: gone[s] -> unprepared = unprepared || (SETUP && state[s] == HELD); only(s, IDLE); want[s] = 0; special[s] = false; ticket[s] = 0; busy[s] = false
    :: !gone[s] && (is_idle(s) || (BUG != 9 && state[s] == WAITING && unlinked[s] && ticket[s] >= horizon))
    :: else ->
       seen[s] = key(s);
       if
       :: state[s] == WAITING -> waiters = waiters | bit(s); specials = specials | (special[s] << s); seen_ticket[s] = ticket[s]
       :: else ->
          holders = holders | bit(s); preparers = preparers | (prepares[s] << s); relays = relays | ((state[s] == RELAY) << s);
          claims = claims | ((state[s] == CLAIM) << s); entered = entered | bit(s)
       fi
    fi
  }
}

inline list(s) { order[listed] = s; listed++; rest = rest & ~bit(s) }

#define is_earliest(s) (best == NIL || (BUG != 4 && seen_ticket[s] < seen_ticket[best]))
#define is_guest(s) (HOSTS && has(specials, s) && has(holders, 0) && seen[s] == seen[0])

/* Fills `order`, whose first `count` may be inside, and decides `grants`, `preparers` and `managed`. */
inline plan() {
  listed = 0; rest = waiters; grants = 0; preparers = preparers & holders;
  for (j : 0 .. N - 1) { if :: has(holders, j) -> list(j) :: else fi }
  for (j : 0 .. N - 1) { if :: has(waiters, j) && is_guest(j) -> list(j); grants = grants | bit(j) :: else fi }
  count = listed;
  do
  :: rest == 0 -> break
  :: else ->
     best = NIL; last = (listed == 0 -> seen_served : seen[order[listed - 1]]);
     for (j : 0 .. N - 1) { if :: young && last < EXCLUSIVE && has(rest, j) && seen[j] == last && is_earliest(j) -> best = j :: else fi }
     k = best;
     for (j : 0 .. N - 1) { if :: k == NIL && has(rest, j) && is_earliest(j) -> best = j :: else fi }
     list(best)
  od;
  due = SETUP && count < listed && (seen_unprepared || (seen_served != seen[order[count]] && holders == claims));
  k = count;                                           /* the member that offers the set-up leads its group */
  do :: due && k < listed && seen[order[k]] == seen[order[count]] && !has(specials, order[k]) -> k++ :: else -> break od;
  if
  :: due && k < listed && seen[order[k]] == seen[order[count]] ->
     best = order[k]; do :: k > count -> order[k] = order[k - 1]; k-- :: else -> break od; order[count] = best
  :: else
  fi;
  blocked = false; managed = BATCHING; k = count;
  do
  :: k == listed -> break
  :: else ->
     best = order[k]; k++;
     blocked = blocked || preparers != 0 || (count > 0 && (seen[best] != seen[order[0]] || (has(specials, best) && (CAPS || due))));
     if
     :: blocked -> managed = managed || has(specials, best)
     :: else -> count++; grants = grants | bit(best); preparers = preparers | ((due && has(specials, best)) << best)
     fi
  od;
  managed = managed || preparers != 0
}

/* The repairer ends a wait that cannot be granted and is past its deadline, so that one rebuild serves many timeouts. */
inline expel(s) {
  if
  :: d_step {
       has(waiters & ~grants, s) && timeouts < TIMEOUTS -> timeouts++; waiters = waiters & ~bit(s);
       if :: state[s] == WAITING && !renewed[s] -> only(s, IDLE); forget(s) :: else fi
     }
  :: skip
  fi
}

/* A lock that stays frozen has no queue. The code leaves the old one lying; here it is cleared. */
inline relink() {
  head = NIL; tail = NIL; tail_seat = NIL; gate = false;
  for (j : 0 .. 2 * N - 1) { mine[j] = j; blank(j, 0); in_queue[j] = false; in_hand[j] = false }
  for (j : 0 .. N - 1) { cur[j] = 0; first[j] = false; relinked[j] = !managed && !opens && has(entered, j) }
  j = 0;
  do
  :: managed || opens || j == listed -> break
  :: else ->
     best = order[j]; k = 2 * best; session[k] = (seen[best] > EXCLUSIVE -> EXCLUSIVE : seen[best]);
     in_queue[k] = true; is_enabled[k] = j < count; j++;
     if :: tail == NIL -> head = k :: else -> succ[tail] = k; succ_seat[tail] = best; same[tail] = shares(session[tail], session[k]) fi;
     tail = k; tail_seat = best
  od;
  skip
}

/* Grant a waiter, or mark it as linked, unless it has made another request since it was observed. */
inline tell(s) {
  d_step {
    if
    :: has(waiters, s) && state[s] == WAITING && (BUG == 6 || !renewed[s]) ->
       if
       :: has(grants, s) -> state[s] = GRANTED; prepares[s] = has(preparers, s)
       :: else -> unlinked[s] = unlinked[s] && managed
       fi
    :: has(relays, s) && state[s] == RELAY && !renewed[s] -> state[s] = GRANTED
    :: else
    fi;
    waiters = waiters & ~bit(s); holders = holders & ~bit(s); grants = grants & ~bit(s); relays = relays & ~bit(s); renewed[s] = false
  }
}

inline forget_requests() {
  entered = 0; claims = 0; specials = 0; horizon = 0; young = false; seen_served = 0; seen_unprepared = false;
  for (j : 0 .. N - 1) { seen[j] = 0; seen_ticket[j] = 0 }
  skip
}

inline end_round() {
  forget_requests(); for (j : 0 .. N - 1) { renewed[j] = false }
  holders = 0; waiters = 0; relays = 0; grants = 0; preparers = 0; quiet = false; managed = false; opens = false; asked = 0;
  opens_to = NIL
}

/* No live seat is busy, so nobody else reads nodes: only the observations and the grants interleave. */
inline rebuild() {
  each_seat(observe);
#if BATCHING
  if :: young = true :: skip fi;                       /* no waiter is overdue, or all are */
#endif
  d_step {
    seen_served = served; seen_unprepared = unprepared;
    for (j : 0 .. N - 1) { for (k : 0 .. N - 1) {      /* holders_agree: a late claim is about to be taken back */
      quiet = quiet && !(has(holders, j) && has(holders, k) && seen[j] != seen[k])
    } }
    if :: quiet -> plan() :: else -> waiters = 0; relays = 0 fi;
#if TIMEOUTS
    skip
  }
  each_seat(expel);
  d_step {
#endif
    if
    :: quiet ->
       plan();
       opens = asked && !managed && count > 0 && count == listed;
       opens = opens && (asked & SOLE -> count == 1 || BUG == 10 : seen[order[0]] == seen_served);
       opens_to = (opens && (asked & SOLE) -> order[0] : NIL);
       relink()
    :: else
    fi;
    forget_requests()
  }
  each_seat(tell)
}

/* After too many rounds the repairer asks a waiter to go on. */
inline nudge(s) { d_step { if :: ok && state[s] == WAITING && !gone[s] -> nudged[s] = true; ok = false :: else fi } }

inline check_alone(s) { upgrading = upgrading && (s == id || gone[s] || is_idle(s) || state[s] == WAITING) }

/* try_upgrade: a repairer that finds no seat busy and nobody else inside makes its own hold exclusive. */
inline upgrade() {
  upgrading = quiet || BUG == 14;
  each_seat(check_alone);
  d_step {
    if :: upgrading -> want[id] = EXCLUSIVE; for (j : 0 .. N - 1) { assert(j == id || !inside[j]) } :: else fi;
    upgrading = false
  }
}

/* Never waits: if a live seat is busy, that seat comes here when it leaves. Without `force` this is settle(). */
inline repair() {
  d_step {
    if
    :: !force && !dirty && repairer == NIL -> ok = false
    :: else ->
       for (j : 0 .. N - 1) { unchanged[j] = false }
       frozen = true; open = false; sole = NIL; to_open = to_open | asking;
       if :: repairer == NIL -> repairer = id; dirty = false; asked = to_open; ok = true :: else -> dirty = true; ok = false fi;
       if :: publishing -> queued[id] = state[id] == WAITING :: else fi      /* its doorway ends with the freeze */
    fi;
    force = false; asking = 0; publishing = false; upgrading = upgrading && ok
  }
  do
  :: !ok -> break
  :: d_step { ok -> quiet = true; ok = false; horizon = tickets };
     each_seat(check_quiet);
#if CONVERTS
     if :: upgrading -> upgrade() :: else fi;
#endif
     if :: quiet -> rebuild() :: else fi;
     if
     :: d_step { dirty -> end_round(); dirty = false; asked = to_open; ok = true }
     :: d_step { dirty -> end_round(); repairer = NIL; ok = true }; each_seat(nudge); ok = false; break
     :: d_step { !dirty -> repairer = NIL; frozen = !quiet || managed || opens; dirty = !quiet; open = opens; sole = opens_to;
                 to_open = (quiet -> 0 : to_open); end_round() }; break
     fi
  od;
  skip
}

#if CRASHES
#define ALIVE provided (dying == NIL || dying == _pid - 1)
#else
#define ALIVE
#endif

/* Where a client goes on after `mend`, its one call of repair(). */
#define ARRIVE 1
#define WAIT 2
#define HOLD 3
#define NEXT 4

proctype client(byte id; byte rounds) ALIVE {
  byte n = NIL, h, who, pred, pred_seat, then, asking;
  bool ok, force, publishing, upgrading, if_free;
  { skip;
request:
  atomic {
    if :: rounds == 0 -> goto stop :: else -> rounds-- fi;
    if :: want[id] = 0 :: KINDS > 1 -> want[id] = 1 :: KINDS > 2 -> want[id] = EXCLUSIVE fi;
    if :: special[id] = false :: (CAPS || SETUP || (HOSTS && id > 0)) && want[id] != EXCLUSIVE -> special[id] = true fi;
    d_step {
      for (j : 0 .. N - 1) {
        if :: !BATCHING && !(HOSTS && special[id]) && queued[j] && !shares(want[j], want[id]) -> ahead[id] = ahead[id] | bit(j) :: else fi
      }
      skip
    }
  }

arrive:
  if
  :: special[id] || frozen -> goto publish
  :: d_step { (!special[id] || CAPS) && open -> unchanged[id] = true; who = sole };    /* claim */
     if
     :: d_step { who == id || (who == NIL && served == want[id] && !special[id]) -> who = 0 }
     :: else -> d_step { unchanged[id] = false; who = 0 }; goto publish
     fi;
     d_step { renew(id, CLAIM) };
     if
     :: d_step { unchanged[id] || BUG == 7 -> unchanged[id] = false }; goto enter
     :: !unchanged[id] && BUG != 7 -> d_step { only(id, IDLE); force = true; then = ARRIVE }; goto mend
     fi
  :: d_step { !special[id] && open && looks < LOOKS -> looks++; force = true; then = ARRIVE }; goto mend   /* look_patiently */
  :: d_step { !special[id] && !frozen && looks < LOOKS -> looks++; if_free = true; pred = tail; pred_seat = tail_seat }
  :: d_step {                                          /* a cap cannot keep anyone out of an empty queue */
       special[id] && CAPS && !frozen && (tail == NIL || BUG == 16) -> if_free = true; pred = tail; pred_seat = tail_seat
     }
  :: !special[id] && !frozen                           /* tail_to_follow is a hint, so one that will not wait may follow anyone */
  fi;

  /* enqueue */
#if !QUEUE_ONLY
  busy[id] = true;
  d_step { force = frozen || (relinked[id] && BUG != 8) };                   /* relinked: it left an open session unseen */
  if
  :: force -> d_step { busy[id] = false; if_free = false; pred = 0; pred_seat = 0; then = ARRIVE }; goto mend
  :: else
  fi;
#endif

  /* link */
  d_step { h = next_node(id); assert(!in_queue[h] && !in_hand[h]); blank(h, want[id]); first[id] = false; h = 0 };
  if
  :: d_step { if_free && (tail != pred || tail_seat != pred_seat) -> if_free = false; pred = 0; pred_seat = 0; then = ARRIVE }; goto unbusy
  :: d_step {
       !if_free || (tail == pred && tail_seat == pred_seat) -> if_free = false; pred_seat = 0; then = WAIT;
       pred = tail; tail = next_node(id); tail_seat = id; in_queue[tail] = true;
       if :: pred != NIL -> in_hand[pred] = true :: else -> first[id] = true; ok = true fi
     }
  fi;
  if
  :: pred != NIL ->
     d_step { ticket[id] = tickets; tickets = tickets + !QUEUE_ONLY; queued[id] = true };   /* the doorway ends */
     d_step { renew(id, WAITING); ok = shares(session[pred], want[id]) };
     d_step {
       succ[pred] = next_node(id); succ_seat[pred] = id; same[pred] = ok; in_hand[pred] = false;
       first[id] = passed[pred]; ok = passed[pred] || (ok && is_enabled[pred])
     }
  :: else
  fi;
  if :: ok -> ok = false; pred = 0 :: else -> pred = 0; goto unbusy fi;
  if
  :: want[id] != EXCLUSIVE -> d_step { head = (first[id] -> next_node(id) : head) }; enable()
  :: else
  fi;
  d_step { if :: state[id] == IDLE -> renew(id, GRANTED) :: else -> only(id, GRANTED) fi };
  goto unbusy;

publish: skip;
  d_step { ticket[id] = tickets; tickets++ };
  d_step { renew(id, WAITING); unlinked[id] = true; force = true; publishing = true; then = WAIT };
#if CAPS
  if                                       /* on a managed lock it waits behind another, so the next rebuild will do */
  :: d_step {
       frozen && !open && (!dirty || BUG == 18) && repairer == NIL && tickets == ticket[id] + 1 ->
       force = false; publishing = false; queued[id] = state[id] == WAITING
     }; goto parked
  :: skip
  fi;
#endif
  goto mend;

#if QUEUE_ONLY
unbusy:
mend:
#else
unbusy: busy[id] = false;
mend: skip;
  repair();
#endif
parked:
  if
  :: then == ARRIVE -> then = 0; if :: goto arrive :: goto publish fi
  :: then == HOLD -> then = 0; goto hold
  :: then == NEXT || (then == WAIT && state[id] == IDLE) -> then = 0; goto request
  :: d_step { then == WAIT && state[id] == WAITING && nudged[id] -> nudged[id] = false }; goto mend
  :: d_step {                                                                /* withdraw */
       then == WAIT && state[id] == WAITING && timeouts < TIMEOUTS -> timeouts++; only(id, IDLE); forget(id); force = BUG != 3; then = NEXT
     }; goto mend
#if DEFERS
  :: d_step { then == WAIT && state[id] == WAITING && timeouts < TIMEOUTS -> timeouts++; only(id, IDLE); forget(id); then = NEXT };
     d_step { force = open; ok = !open && repairer == NIL && BUG != 17; frozen = true; dirty = dirty || !open };     /* defer */
     each_seat(nudge);
     if :: d_step { force || ok -> force = true; ok = false }; goto mend :: else -> then = 0; goto request fi
#endif
  :: then == WAIT && state[id] == RELAY ->                                   /* relay */
     busy[id] = !QUEUE_ONLY;
     if :: !frozen -> if :: state[id] == RELAY -> enable() :: else fi :: else fi;
     d_step { only(id, GRANTED) }; goto unbusy
  :: then == WAIT && state[id] == GRANTED && (!passable[id] || BUG == 12) -> then = 0
#if STOPS
  :: d_step { then == WAIT && state[id] == WAITING && !passable[id] -> passable[id] = true }; goto parked
  :: d_step { then == WAIT && state[id] == GRANTED && unlinked[id] && !passable[id] -> passable[id] = true }; goto parked  /* reserved */
  :: d_step { then == WAIT && state[id] == GRANTED && passable[id] -> passable[id] = false; then = 0 }      /* accept */
  :: d_step {                                                                /* rejoin, with the ticket that it had */
       then == WAIT && state[id] == PASSED_OVER -> renew(id, WAITING); unlinked[id] = true; force = true; publishing = true
     }; goto mend
  :: d_step { then == WAIT && state[id] == PASSED_OVER -> only(id, IDLE); force = BUG != 13; then = NEXT }; goto mend   /* cancel */
  :: d_step { then == WAIT && state[id] == WAITING && !passable[id] -> passable[id] = true; stopped[id] = true }; goto stop
#endif
  fi;

enter: skip;
#if OPENINGS
  if :: d_step { state[id] == GRANTED && open -> forget(id); skip }; goto leave :: skip fi;   /* cancel gives a grant back */
  skip;
#endif
  d_step {
    state[id] = HELD; unlinked[id] = false; nudged[id] = false; passable[id] = false; ticket[id] = 0; inside[id] = true;
    for (j : 0 .. N - 1) {
      assert(j == id || !inside[j] || shares(want[j], want[id]));                         /* exclusion */
      assert(j == id || !inside[j] || !(prepares[j] || prepares[id]));                    /* a set-up runs alone */
      assert(j == id || !inside[j] || !(CAPS && special[j] && special[id]))               /* a cap of one */
    }
    assert(ahead[id] == 0);                                                               /* first come, first served */
    forget(id)
  }
#if SETUP
  if
  :: prepares[id] ->
     unprepared = true;
     if :: served = want[id]; unprepared = false; d_step { prepares[id] = false; force = true; then = HOLD }; goto mend :: skip fi
  :: else -> served = want[id]
  fi;
#elif OPENINGS || BATCHING
  served = want[id];
#endif
#if OPENINGS
  if
  :: d_step { openings < OPENINGS && !prepares[id] && want[id] != EXCLUSIVE -> openings++; force = true; asking = TO_OPEN; then = HOLD }; goto mend
  :: d_step { openings < OPENINGS && !prepares[id] -> openings++; force = true; asking = TO_OPEN | SOLE; then = HOLD }; goto mend
  :: skip
  fi;
#endif
hold:
#if CONVERTS
  if
  :: d_step { conversions < CONVERTS && want[id] != EXCLUSIVE -> conversions++; upgrading = true; force = true; then = HOLD }; goto mend
  :: d_step { conversions < CONVERTS && want[id] == EXCLUSIVE -> conversions++; want[id] = 0; force = BUG != 15; then = HOLD }; goto mend
  :: skip
  fi;
#endif
  if :: STAY -> goto stop :: inside[id] = false fi;

leave:
  if
  :: frozen ->
     d_step { only(id, IDLE) };
     if :: open -> goto request :: else -> force = true; then = NEXT; goto mend fi
  :: open -> d_step { only(id, IDLE); stalled = stalled || !open }; goto request     /* no fence: the look overtook the write */
  :: !frozen
  fi;

  /* leave_queue */
#if QUEUE_ONLY
  then = NEXT;
#else
  d_step { busy[id] = true; then = NEXT };
  force = frozen;
#endif
  d_step { only(id, IDLE) };                    /* only after the look at frozen: a repair could end in between */
  if
  :: force -> goto unbusy
  :: !force && want[id] == EXCLUSIVE -> h = next_node(id)
  :: d_step {                                                                /* alone from start to end */
       !force && want[id] != EXCLUSIVE && first[id] && tail == next_node(id) && tail_seat == id ->
       in_queue[tail] = false; tail = NIL; tail_seat = NIL
     }; goto unbusy
  :: else ->
     if
     :: d_step { !gate -> gate = true; h = head; assert(h != NIL) }
     :: gate && !QUEUE_ONLY -> force = true; goto unbusy                     /* the gate's holder is slow, or dead */
     fi
  fi;

  /* pass */
  d_step { n = succ[h]; who = succ_seat[h]; ok = same[h] };
  if
  :: n != NIL
  :: d_step { n == NIL && tail == h -> tail = NIL; tail_seat = NIL }
  :: n == NIL && tail != h -> d_step { passed[h] = true; n = succ[h]; who = succ_seat[h]; ok = same[h] }
  fi;
  d_step {
    if :: n != NIL && session[n] != EXCLUSIVE -> head = n :: else fi;
    if :: ok -> n = NIL; who = 0; ok = false :: else fi;
    if :: want[id] != EXCLUSIVE -> gate = false :: else fi;
    if :: BUG != 1 -> next_node(id) = h :: else fi;                          /* keep the node that left the queue */
    cur[id] = 1 - cur[id]; first[id] = false; relinked[id] = false; in_queue[h] = false; h = 0
  }
  admit();
  goto unbusy;

stop: done[id] = true;
  false
  }
#if CRASHES
  unless d_step {
    dying == id -> dying = NIL; dead[id] = true; inside[id] = false; unchanged[id] = false; forget(id);
    if :: repairer == id -> end_round() :: else fi;
    n = NIL; h = 0; who = 0; pred = 0; pred_seat = 0; then = 0; rounds = 0;
    ok = false; force = false; asking = false; publishing = false; upgrading = false; if_free = false
  }
#endif
}

#define may_die(p) (left > 0 && !dead[p] && (!done[p] || inside[p]))

#define may_pass(p) (BUG != 11 && passable[p] && (stopped[p] || mistakes < STOPS))

inline pass_over(p) { mistakes = mistakes + !stopped[p]; only(p, PASSED_OVER); forget(p); force = true }

/* Kills a client at any step. Later a patrol, the daemon's or a waiter's, notices that, or a stalled waiter. */
proctype patrol(byte id) ALIVE {
  byte left = CRASHES, patrols = PATROLS, victim, asking;
  bool ok, force, publishing, upgrading;
  do
  :: if
     :: d_step { patrols > 0 -> patrols--; force = true }
     :: d_step { stalled -> stalled = false; force = true }
#if STOPS
     :: d_step { may_pass(0) -> pass_over(0) }
     :: d_step { may_pass(1) -> pass_over(1) }
#endif
     :: if
        :: d_step { may_die(0) -> left--; victim = 0; dying = victim }
        :: d_step { may_die(1) -> left--; victim = 1; dying = victim }
#if R2
        :: d_step { may_die(2) -> left--; victim = 2; dying = victim }
#endif
        fi;
        d_step { if :: repairer == victim -> repairer = NIL; dirty = true; to_open = 0 :: else fi };
        d_step { gone[victim] = true; victim = 0; force = true }
     fi;
     repair()
  od
}

init {
  atomic {
    d_step { for (j : 0 .. 2 * N - 1) { mine[j] = j }; skip }
    run client(0, R0); run client(1, R1);
#if R2
    run client(2, R2);
#endif
#if !QUEUE_ONLY
    run patrol(N)
#endif
  }
  /* When nothing can move, whoever still waits has a live holder to wait for, and a reason not to join it. */
  timeout;
  d_step {
    assert(repairer == NIL);
    count = 0;
    for (j : 0 .. N - 1) { count = count + inside[j] }
    for (j : 0 .. N - 1) {
      best = done[j] || dead[j];
      for (k : 0 .. N - 1) {
        best = best || (count > 0 && !dead[k] && (inside[k] || state[k] == WAITING)
                        && ((k != j && !shares(want[k], want[j])) || prepares[k] || (!HOSTS && special[k] && !inside[k])))
      }
      assert(best)
    }
    skip
  }
}
