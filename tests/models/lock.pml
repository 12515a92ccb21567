/* The protocol of libgme-shm/src/queue, step by step. Each inline bears the name of its Rust function.
 * Sequentially consistent. A d_step is one contended access plus bookkeeping; parking is a blocking guard.
 *
 * R0 R1 R2   passages of each client         KINDS    1: one session, 2: two, 3: two and exclusive
 * TIMEOUTS   how many waits may give up      CRASHES  how many clients may be killed, at any step
 * STAY       a holder may hold for ever      WISHES   how often a holder may ask for an open session
 * POLICY     1: caps, 2: set-up, 3: batching BUG      plants a fault that the checks must find
 */
#ifndef WISHES
#define WISHES 0
#endif
#ifndef POLICY
#define POLICY 0
#endif
#ifndef BUG
#define BUG 0
#endif
#define N 3
#define NIL 255
#define EXCLUSIVE 2
#define shares(a, b) (a == b && a != EXCLUSIVE)
#define key(p) (want[p] == EXCLUSIVE -> EXCLUSIVE + 1 + p : want[p])
#define bit(p) (1 << (p))
#define CAS(word, old, new) if :: word == old -> word = new; ok = true :: else -> ok = false fi

mtype = { IDLE, WAITING, RELAY, GRANTED, CLAIM, HELD };

/* Seats: the truth. state, unlinked, nudged and prepares are ONE word; `renewed` stands for its serial number. */
mtype state[N] = IDLE;
bool unlinked[N], nudged[N], prepares[N], renewed[N], busy[N], gone[N], first[N], relinked[N], cur[N];
bool special[N];                                  /* the request has a cap of one, or offers a set-up */
byte want[N], ticket[N], mine[2 * N];

/* Nodes: an index over the seats. is_enabled, passed, succ, succ_seat and same are ONE word, the link. */
byte session[2 * N], succ[2 * N] = NIL, succ_seat[2 * N];
bool is_enabled[2 * N], passed[2 * N], same[2 * N];

/* The lock. tail and tail_seat are one word; so are frozen, dirty, open, wish and repairer, the control word.
 * `closed[p]` stands for the open session's epoch: it has moved on since p looked. */
byte head = NIL, tail = NIL, tail_seat = NIL, tickets, repairer = NIL, served = NIL;
bool gate, frozen, dirty, open, wish, closed[N], unprepared;

/* Seen by the checks only (dead stands for the kernel's answer to a liveness probe). */
bool stalled, dead[N], inside[N], queued[N], done[N], in_queue[2 * N], in_hand[2 * N];
byte ahead[N], timeouts, wishes;
hidden byte j, k, best, prev, count, blocked, setting_up, due, last;

inline forget(p) { queued[p] = false; ahead[p] = 0; for (j : 0 .. N - 1) { ahead[j] = ahead[j] & ~bit(p) } }

inline blank(n, s) { session[n] = s; succ[n] = NIL; succ_seat[n] = 0; is_enabled[n] = false; passed[n] = false; same[n] = false }

#define linked_waiter(s) (state[s] == WAITING && (BUG == 5 || !unlinked[s]))

/* Admit seat `who` at node n, then the run of its session behind it. A spinning waiter relays; any other is passed over. */
inline admit() {
  do
  :: n == NIL -> break
  :: else ->
     if
     :: d_step { session[n] != EXCLUSIVE && linked_waiter(who) -> state[who] = RELAY; n = NIL; who = 0 }
     :: d_step { is_enabled[n] = true; h = succ_seat[n]; n = (same[n] -> succ[n] : NIL) };
        d_step { if :: linked_waiter(who) -> state[who] = GRANTED :: else fi; who = (n == NIL -> 0 : h); h = 0 }
     fi
  od;
  skip
}

inline enable(node) {
  d_step { is_enabled[node] = true; n = (same[node] -> succ[node] : NIL); who = (n == NIL -> 0 : succ_seat[node]) };
  admit()
}

/* The code reads the state word, the request, and the state word again; a seat that moved on is skipped.
 * So is a request made since the round began, which might otherwise pass an earlier one that the scan missed. */
inline observe(s) {
  d_step {
    renewed[s] = false;
    if
    :: gone[s] -> unprepared = unprepared || (POLICY == 2 && state[s] == HELD); state[s] = IDLE; prepares[s] = false
    :: !gone[s] && (state[s] == IDLE || (BUG != 9 && state[s] == WAITING && unlinked[s] && ticket[s] >= horizon))
    :: else ->
       seen[s] = key(s); seen_ticket[s] = ticket[s];
       if :: state[s] == WAITING -> waiters = waiters | bit(s); specials = specials | (special[s] << s)
       :: else -> holders = holders | bit(s); preparer = preparer | (prepares[s] << s); if :: state[s] == RELAY -> state[s] = GRANTED :: else fi
       fi
    fi
  }
}

/* Grant a waiter, or mark it as linked, unless it has made another request since it was observed. */
inline tell(s) {
  d_step {
    if
    :: (waiters & bit(s)) && state[s] == WAITING && (BUG == 6 || !renewed[s]) ->
       if
       :: grants & bit(s) -> state[s] = GRANTED; prepares[s] = (preparer >> s) & 1
       :: else -> unlinked[s] = unlinked[s] && managed
       fi
    :: else
    fi;
    waiters = waiters & ~bit(s); grants = grants & ~bit(s); seen[s] = 0; seen_ticket[s] = 0
  }
}

/* The repairer ends a wait that is past its deadline, so that one rebuild serves many timeouts. */
inline expel(s) {
  if
  :: d_step {
       (waiters & bit(s)) && state[s] == WAITING && !renewed[s] && timeouts < TIMEOUTS ->
       timeouts++; state[s] = IDLE; forget(s); waiters = waiters & ~bit(s)
     }
  :: skip
  fi
}

inline check_quiet(s) { quiet = quiet && (BUG == 2 || !busy[s] || gone[s]) }

/* No live seat is busy, so nobody else reads nodes: only the observations and the grants interleave. */
inline rebuild() {
  observe(0); observe(1); observe(2);
#if TIMEOUTS
  expel(0); expel(1); expel(2);
#endif
  if :: skip :: POLICY == 3 -> ok = true fi;           /* with batching: whether the waiters are young enough to pass */
  d_step {
    for (j : 0 .. N - 1) { for (k : 0 .. N - 1) {      /* a late claim, about to be taken back */
      quiet = quiet && !((holders & bit(j)) && (holders & bit(k)) && seen[j] != seen[k])
    } }
    if
    :: !quiet -> waiters = 0
    :: else ->
       head = NIL; tail = NIL; tail_seat = NIL; gate = false; prev = NIL; count = 0; blocked = false; last = served;
       setting_up = preparer != 0; managed = POLICY == 3; h = waiters;
       due = holders == 0;
       for (j : 0 .. N - 1) { mine[2 * j] = 2 * j; mine[2 * j + 1] = 2 * j + 1; cur[j] = 0; first[j] = false; relinked[j] = (holders >> j) & 1 }
       for (j : 0 .. 2 * N - 1) { in_queue[j] = false; in_hand[j] = false }
       do
       :: (holders | h) == 0 -> break
       :: else ->
          best = NIL;
          for (j : 0 .. N - 1) {
            if
            :: holders & bit(j) -> best = j
            :: holders == 0 && (h & bit(j)) && (best == NIL || (BUG != 4 && seen_ticket[j] < seen_ticket[best])) -> best = j
            :: else
            fi
          }
          for (j : 0 .. N - 1) { if :: ok && holders == 0 && (h & bit(j)) && seen[j] == last && seen[best] != last -> best = j :: else fi }
          k = 2 * best; blank(k, (seen[best] > EXCLUSIVE -> EXCLUSIVE : seen[best])); in_queue[k] = true;
          if
          :: prev == NIL -> head = k
          :: else -> succ[prev] = k; succ_seat[prev] = best; same[prev] = shares(session[prev], session[k])
          fi;
          if
          :: holders & bit(best)
          :: else ->
             j = POLICY == 2 && (specials & bit(best)) && (unprepared || (due && served != seen[best]));
             blocked = blocked || setting_up || (count > 0 && (!same[prev] || j || (POLICY == 1 && (specials & bit(best)))));
             if
             :: blocked -> managed = managed || (specials & bit(best))
             :: else -> grants = grants | bit(best); setting_up = j; preparer = preparer | (j << best)
             fi
          fi;
          is_enabled[k] = !blocked; count = count + !blocked; last = seen[best];
          holders = holders & ~bit(best); h = h & ~bit(best);
          tail = k; tail_seat = best; prev = k
       od;
       managed = managed || setting_up;
       opens = wished && !managed && !blocked && count > 0 && last == served
    fi;
    holders = 0; specials = 0; horizon = 0; ok = false
  }
  tell(0); tell(1); tell(2)
}

/* After too many rounds the repairer asks a waiter to go on. */
inline nudge() {
  if
  :: d_step { state[0] == WAITING && !gone[0] -> nudged[0] = true }
  :: state[0] != WAITING || gone[0] ->
     if
     :: d_step { state[1] == WAITING && !gone[1] -> nudged[1] = true }
     :: state[1] != WAITING || gone[1] -> d_step { nudged[2] = state[2] == WAITING && !gone[2] }
     fi
  fi
}

/* Never waits: if a live seat is busy, that seat comes here when it leaves. Without `force` this is settle(). */
inline repair(force, wishing) {
  d_step {
    if
    :: !force && !dirty && repairer == NIL -> ok = false
    :: else ->
       if :: open -> for (j : 0 .. N - 1) { closed[j] = true } :: else fi;
       frozen = true; open = false; wish = wish || wishing;
       if :: repairer == NIL -> repairer = id; dirty = false; wished = wish; ok = true :: else -> dirty = true; ok = false fi
    fi
  }
  do
  :: !ok -> break
  :: else ->
     d_step { quiet = true; ok = false; horizon = tickets };
     check_quiet(0); check_quiet(1); check_quiet(2);
     if :: quiet -> rebuild() :: else -> horizon = 0 fi;
     if
     :: d_step { dirty -> dirty = false; wished = wish; ok = true; quiet = false; managed = false; opens = false; preparer = 0 }
     :: d_step { dirty -> repairer = NIL; wished = false; quiet = false; managed = false; opens = false; preparer = 0 }; nudge()
     :: d_step {
          !dirty -> repairer = NIL; frozen = !quiet || managed || opens; dirty = !quiet; open = opens; wish = wish && !quiet;
          wished = false; quiet = false; managed = false; opens = false; preparer = 0
        }
     fi
  od;
  skip
}

#define LOCALS byte n = NIL, h, who, horizon, holders, waiters, grants, specials, preparer, seen[N], seen_ticket[N]; bool ok, quiet, managed, opens, wished

#if CRASHES
#define MORTAL provided (!dead[id])
#else
#define MORTAL
#endif

proctype client(byte id; byte rounds) MORTAL {
  LOCALS; byte me, pred; bool force, joins;
  do
  :: rounds == 0 -> break
  :: else ->
     atomic {
       rounds--;
       if :: want[id] = 0 :: KINDS > 1 -> want[id] = 1 :: KINDS > 2 -> want[id] = EXCLUSIVE fi;
       if :: special[id] = false :: (POLICY == 1 || POLICY == 2) && want[id] != EXCLUSIVE -> special[id] = true fi;
       d_step { for (j : 0 .. N - 1) { if :: POLICY != 3 && queued[j] && !shares(want[j], want[id]) -> ahead[id] = ahead[id] | bit(j) :: else fi }; skip }
     }

     /* enter_open */
     if
     :: d_step { open && !special[id] -> closed[id] = false };
        if
        :: served == key(id) ->
           d_step { state[id] = CLAIM; renewed[id] = true };
           if :: !closed[id] || BUG == 7 -> goto enter :: else -> state[id] = IDLE; repair(true, false) fi
        :: else
        fi
     :: !open && !special[id]
     :: special[id] -> goto publish
     fi;

     /* enqueue */
     busy[id] = true;
     if :: frozen -> busy[id] = false; goto publish :: else fi;
     if :: relinked[id] && BUG != 8 -> busy[id] = false; goto publish :: else fi;   /* it left an open session unseen */
     d_step {
       me = mine[2 * id + cur[id]]; assert(!in_queue[me] && !in_hand[me]); blank(me, want[id]);
       state[id] = WAITING; unlinked[id] = false; nudged[id] = false; renewed[id] = true; first[id] = false
     };
     d_step { pred = tail; tail = me; tail_seat = id; in_queue[me] = true; if :: pred != NIL -> in_hand[pred] = true :: else fi }
     if
     :: pred == NIL -> d_step { first[id] = true; joins = true }
     :: else ->
        d_step { ticket[id] = tickets; tickets++; queued[id] = true };       /* the doorway ends */
        ok = shares(session[pred], want[id]);
        d_step {
          succ[pred] = me; succ_seat[pred] = id; same[pred] = ok; joins = passed[pred] || (ok && is_enabled[pred]);
          first[id] = passed[pred]; ok = false; in_hand[pred] = false
        }
     fi;
     if :: first[id] && want[id] != EXCLUSIVE -> head = me :: else fi;
     if :: joins && want[id] != EXCLUSIVE -> enable(me) :: else fi;
     if :: joins -> state[id] = GRANTED :: else fi;
     d_step { busy[id] = false; pred = 0; me = 0; joins = false };
     goto mend;

publish: skip;
     d_step { ticket[id] = tickets; tickets++ };
     d_step { state[id] = WAITING; unlinked[id] = true; nudged[id] = false; renewed[id] = true };
     d_step {                                                                /* the doorway ends with the freeze */
       if :: open -> for (j : 0 .. N - 1) { closed[j] = true } :: else fi;
       frozen = true; open = false; dirty = true; queued[id] = true
     }

mend: skip; repair(force, false); force = false;
     if
     :: state[id] == IDLE -> goto next
     :: state[id] != WAITING && state[id] != IDLE
     :: d_step { state[id] == WAITING && nudged[id] -> nudged[id] = false }; goto mend
     :: d_step { state[id] == WAITING && timeouts < TIMEOUTS -> timeouts++; state[id] = IDLE; forget(id); force = BUG != 3 }; goto left
     fi;
     if
     :: state[id] == RELAY ->
        busy[id] = true;
        if :: !frozen -> if :: state[id] == RELAY -> me = mine[2 * id + cur[id]]; enable(me); me = 0 :: else fi :: else fi;
        state[id] = GRANTED; busy[id] = false; goto mend
     :: else
     fi;

enter: skip;
     d_step {
       state[id] = HELD; inside[id] = true;
       for (j : 0 .. N - 1) {
         assert(j == id || !inside[j] || shares(want[j], want[id]));                         /* exclusion */
         assert(j == id || !inside[j] || !(prepares[j] || prepares[id]))                     /* a set-up runs alone */
       }
       assert(ahead[id] == 0);                                                               /* first come, first served */
       forget(id)
     }
#if POLICY == 2
     if
     :: prepares[id] ->
        unprepared = true;
        if :: served = want[id]; unprepared = false; prepares[id] = false; repair(true, false) :: skip fi
     :: else -> served = want[id]
     fi;
#elif WISHES || POLICY == 3
     if :: want[id] != EXCLUSIVE || served < EXCLUSIVE -> served = want[id] :: else fi;
#endif
#if WISHES
     if :: d_step { wishes < WISHES && !prepares[id] -> wishes++; served = key(id) }; repair(true, true) :: skip fi;
#endif
     if :: inside[id] = false :: STAY -> goto stop fi;

     /* leave */
     if
     :: open -> state[id] = IDLE; if :: open -> goto next :: else -> force = true; goto left fi
     :: open -> d_step { state[id] = IDLE; stalled = stalled || !open }; goto next     /* no fence: the look overtook the write */
     :: frozen && !open -> d_step { state[id] = IDLE; prepares[id] = false; force = true }; goto left
     :: else
     fi;
     busy[id] = true;
     if
     :: frozen -> state[id] = IDLE; force = true
     :: else ->
        state[id] = IDLE;                       /* only after the look at frozen: a repair could end in between */
        d_step {
          if
          :: first[id] && tail == mine[2 * id + cur[id]] && tail_seat == id -> in_queue[tail] = false; tail = NIL; tail_seat = NIL; ok = true
          :: else -> ok = false
          fi
        }
        if
        :: ok -> ok = false                                                  /* alone from start to end */
        :: else ->
           if
           :: want[id] == EXCLUSIVE -> h = mine[2 * id + cur[id]]
           :: d_step { want[id] != EXCLUSIVE && !gate -> gate = true }; d_step { h = head; assert(h != NIL) }
           :: want[id] != EXCLUSIVE && gate -> force = true; goto unbusy     /* the gate's holder is slow, or dead */
           fi;
           d_step { if :: tail == h -> tail = NIL; tail_seat = NIL; ok = true :: else -> ok = false fi };
           if
           :: ok -> ok = false
           :: else ->
              d_step { passed[h] = true; n = succ[h]; who = succ_seat[h]; ok = same[h] };
              if :: n != NIL -> d_step { head = (session[n] == EXCLUSIVE -> head : n); n = (ok -> NIL : n); who = (ok -> 0 : who); ok = false } :: else fi
           fi;
           d_step {                                                          /* keep the node that left the queue */
             if :: BUG != 1 -> mine[2 * id + cur[id]] = h :: else fi;
             cur[id] = 1 - cur[id]; relinked[id] = false; in_queue[h] = false; h = 0;
             if :: want[id] != EXCLUSIVE -> gate = false :: else fi
           }
           admit()
        fi
     fi;
unbusy: busy[id] = false;
left: skip; repair(force, false); force = false;
next: skip
  od;
stop: done[id] = true
}

/* Kills a client at any step. Later a patrol, the daemon's or a waiter's, notices that, or a stalled waiter. */
proctype reaper(byte id) {
  LOCALS; byte left = CRASHES, victim;
end:
  do
  :: d_step { stalled -> stalled = false }; repair(true, false)
  :: atomic {
       left > 0 -> left--; select (victim : 0 .. 2);
       d_step { dead[victim] = true; inside[victim] = false; forget(victim) }
     }
     d_step { if :: repairer == victim -> repairer = NIL; dirty = true :: else fi };
     d_step { gone[victim] = true; victim = 0 };
     repair(true, false)
  od
}

init {
  atomic {
    d_step { for (j : 0 .. 2 * N - 1) { mine[j] = j }; skip }
    run client(0, R0); run client(1, R1); run client(2, R2); run reaper(N)
  }
  /* When nothing can move, whoever still waits has a live holder to wait for, and a reason not to join it. */
  timeout;
  d_step {
    assert(repairer == NIL);
    for (j : 0 .. N - 1) {
      best = done[j] || dead[j];
      for (k : 0 .. N - 1) {
        best = best || (k != j && !dead[k] && (inside[k] || (state[k] == WAITING && (inside[0] || inside[1] || inside[2])))
                        && (!shares(want[k], want[j]) || special[j] || special[k]))
      }
      assert(best)
    }
    skip
  }
}
