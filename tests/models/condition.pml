/* The protocol of libgme-shm/src/condition, over a lock that is taken as given: lock.pml checks that one.
 * Inlines bear the names of the Rust functions. Sequentially consistent; a futex sleep is a blocking guard.
 *
 * A producer adds items under the lock and notifies. Each consumer waits for an item, takes it and ends. Checked:
 *   - when nothing can move, no live consumer sleeps beside an item;
 *   - nobody wakes spuriously unless a process has died.
 *
 * CONSUMERS  how many wait                   ITEMS     how many are produced
 * ALL        one notify_all for all items    CRASHES   how many processes may be killed, at any step
 * TIMEOUTS   how many waits may give up      LOOKS     how often a sleeper looks around with nothing to find
 * PROMPT     only the producer is killed, and sleepers never look around: the recovery alone must wake them
 * OLD        the repairer knows nothing of conditions
 * BUG        plants a fault that the checks must find:
 *            1 a waiter releases before it enrols        2 the recovery from a death wakes nobody
 *            3 a sleeper ignores new marks               4 a sleeper ignores lost notices
 *            5 a notice counts as taken before the lock  6 a timeout overwrites a notice
 *            7 the dead are never struck off             8 lost_notices reads `taken` first
 *            9 the recovery passes over a waiter that was told but not woken
 *
 * Any of them that is not defined is 0, but for CONSUMERS and ITEMS.
 */
#ifndef CONSUMERS
#define CONSUMERS 2
#endif
#ifndef ITEMS
#define ITEMS 1
#endif
#ifndef CRASHES
#define CRASHES 0
#endif
#ifndef TIMEOUTS
#define TIMEOUTS 0
#endif
#ifndef BUG
#define BUG 0
#endif
#ifndef LOOKS
#define LOOKS 0
#endif

#define PRODUCER CONSUMERS
#define NOBODY 255

mtype = { Asleep, Chosen, Called, Alarmed, Leaving };

byte holder = NOBODY, marked, given, taken, items;
mtype sleep[CONSUMERS];
bool parked[CONSUMERS];
bool dead[CONSUMERS + 1];
byte deaths, timeouts = TIMEOUTS, looks = LOOKS;

#define EACH(f) (f(0) + f(1 % CONSUMERS) * (CONSUMERS > 1) + f(2 % CONSUMERS) * (CONSUMERS > 2))
#define IS_ASLEEP(i) (sleep[i] == Asleep)
#define IS_CHOSEN(i) (sleep[i] == Chosen)
#define IS_DEAD_CHOSEN(i) (sleep[i] == Chosen && dead[i])
#define IS_LIVE_SLEEPER(i) (sleep[i] == Asleep && !dead[i] || parked[i] && !dead[i])
#define LOST (given - taken - EACH(IS_CHOSEN))
#define HOLDER_IS_DEAD (holder != NOBODY && dead[holder % (CONSUMERS + 1)])

inline acquire(me) { atomic { holder == NOBODY -> holder = me } }
inline release() { holder = NOBODY }

inline wake_sleepers() {
    for (i : 0 .. CONSUMERS - 1) {
        if
        :: d_step { sleep[i] == Asleep -> sleep[i] = Alarmed }; parked[i] = false
#if BUG == 9
        :: else
#else
        :: else -> parked[i] = false
#endif
        fi
    }
    i = 0
}

inline lost_notices() {
#if BUG == 8
    lost = 0 - taken;
#else
    lost = given;
#endif
    for (i : 0 .. CONSUMERS - 1) { lost = lost - (sleep[i] == Chosen) }
#if BUG == 8
    atomic { lost = lost + given; i = 0 }
#else
    atomic { lost = lost - taken; i = 0 }
#endif
}

inline strike_off_dead() {
    d_step {
        for (i : 0 .. CONSUMERS - 1) { sleep[i] = (BUG == 7 || !IS_DEAD_CHOSEN(i) -> sleep[i] : 0) }
        i = 0
    }
}

#if BUG == 3
#define IS_MARKED false
#else
#define IS_MARKED (marked != marks)
#endif
#if BUG == 4
#define IS_MORE(count) false
#else
#define IS_MORE(count) ((count) > before)
#endif
/* Whether the end of a nap would show anything. Naps that show nothing are rationed, so that the search can end. */
#if PROMPT
#define WORTH_A_LOOK false
#else
#define WORTH_A_LOOK (sleep[me] != Asleep || IS_MARKED || IS_MORE(LOST) || BUG != 7 && EACH(IS_DEAD_CHOSEN))
#endif

proctype consumer(byte me) provided (!dead[me]) {
    byte i, marks;
    short before, lost;
    bool late;
    acquire(me);
    do
    :: items > 0 -> items--; break
    :: items == 0 && late -> break
    :: else ->
        marks = marked;
        lost_notices();
        d_step { before = lost; lost = 0 }
#if BUG == 1
        release(); sleep[me] = Asleep;
#else
        sleep[me] = Asleep; release();
#endif
        do
        :: d_step { sleep[me] == Asleep -> parked[me] = true }
            if
            :: !parked[me]
            :: d_step { parked[me] && timeouts > 0 -> timeouts--; parked[me] = false }
#if BUG == 6
                d_step { sleep[me] = Leaving; late = true }
#else
                d_step { late = (sleep[me] == Asleep); sleep[me] = (late -> Leaving : sleep[me]) }
#endif
            :: d_step {
                    parked[me] && (WORTH_A_LOOK || looks > 0) ->
                    looks = looks - !WORTH_A_LOOK; parked[me] = false
                }
                strike_off_dead();
                lost_notices();
                if
                :: IS_MARKED || IS_MORE(lost) -> assert(deaths > 0); lost = 0; wake_sleepers()
                :: else -> lost = 0
                fi
            fi
        :: sleep[me] != Asleep -> break
        od;
#if BUG == 5
        taken = taken + (sleep[me] == Chosen); sleep[me] = 0; acquire(me);
#else
        acquire(me);
        taken = taken + (sleep[me] == Chosen);
        sleep[me] = 0;
#endif
        atomic { marks = 0; before = 0 }
    od;
    release()
}

inline notify_one() {
    do
    :: EACH(IS_ASLEEP) == 0 -> break
    :: else ->
        /* Any sleeper, which covers the oldest. */
        if
        :: sleep[0] == Asleep -> i = 0
        :: sleep[1 % CONSUMERS] == Asleep -> i = 1 % CONSUMERS
        :: sleep[2 % CONSUMERS] == Asleep -> i = 2 % CONSUMERS
        :: else -> i = 0
        fi;
        if
        :: dead[i] -> sleep[i] = 0
        :: else ->
            if
            :: d_step { sleep[i] == Asleep -> sleep[i] = Chosen }; given++; parked[i] = false; break
            :: else
            fi
        fi
    od;
    i = 0
}

inline notify_all() {
    for (i : 0 .. CONSUMERS - 1) {
        if
        :: d_step { sleep[i] == Asleep -> sleep[i] = Called }; parked[i] = false
        :: else
        fi
    }
}

proctype producer() provided (!dead[PRODUCER]) {
    byte i, round;
#if ALL
    acquire(PRODUCER); items = ITEMS; notify_all(); release()
#else
    for (round : 1 .. ITEMS) { acquire(PRODUCER); items++; notify_one(); release() }
#endif
}

/* The daemon, or whoever patrols. */
proctype repairer() {
    byte i;
    do
    :: HOLDER_IS_DEAD ->
        marked++;
#if !OLD && BUG != 2
        wake_sleepers();
#endif
        release()
    od
}

proctype killer() {
    byte victim;
    do
    :: deaths < CRASHES ->
#if PROMPT
        victim = PRODUCER;
#else
        select (victim : 0 .. PRODUCER);
#endif
        d_step { dead[victim] = true; deaths++ }
        /* Its seat is freed at any later moment, or never. */
        if
        :: d_step { victim != PRODUCER -> sleep[victim] = 0; victim = 0 }
        :: victim = 0
        fi
    :: break
    od
}

init {
    byte i;
    atomic {
        for (i : 0 .. CONSUMERS - 1) { run consumer(i) }
        run producer(); run repairer(); run killer()
    }
    timeout;
    assert(items == 0 || EACH(IS_LIVE_SLEEPER) == 0)
}
