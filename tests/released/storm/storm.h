/* A storm of kills and stops among clients of two builds of libgme_shm.so. main.c makes the weather, worker.c is a
 * client, and referee.c watches from memory that is none of the lock's. */
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    WORKERS = 8, /* The even ones load the released library, and the odd ones ours. */
    BUSY_LOCKS = 3,
    LOCKS = 24, /* More than a small segment holds, so that those which are not busy change slots. */
    CAP = 2,
};

/* Every request for CAPPED has a limit of CAP, and every one for LOADED offers the set-up. */
enum session { OUTSIDE, EXCLUSIVE, A, B, CAPPED, LOADED };

/* A fault planted in the workers, which the referee must see. */
enum fault { NO_FAULT, OVERLAP, EXCESS, HANG };

struct slot {
    _Atomic uint64_t inside; /* Bytes, from the lowest: the session, the lock, then a serial number. */
    atomic_bool doomed;      /* Set before a kill, after which the lock may rightly let others in. */
    atomic_bool connected, asking;
};

struct board {
    struct slot slots[WORKERS];
    atomic_bool torn[LOCKS];   /* An exclusive holder is inside, or died there. */
    atomic_bool loaded[LOCKS]; /* The set-up has run, and no other session has been inside since. */
    atomic_bool calm, failed, anchored;
    _Atomic uint64_t serial, passages[2], timeouts, mixed_groups;
};

struct hold {
    int worker, lock;
    enum session session;
    bool prepares, told_of_death;
};

extern struct board *board;
extern enum fault planted;

_Noreturn void fail(const char *format, ...) __attribute__((format(printf, 1, 2)));
void referee_enter(struct hold hold);
void referee_leave(struct hold hold);

/* Uses every feature at random until the calm, and then takes each busy lock once more. */
void work(const char *library, int worker);

/* Keeps the busy locks open until it is killed, so that their marks never have to give up a slot. */
void anchor(const char *library);
