/* gme: a fair, crash-proof group lock for unrelated Linux processes.
 *
 * Processes that name the same session hold a lock together; different sessions take turns in arrival order.
 * Names are 1 to 255 bytes of UTF-8 without control characters, compared exactly.
 *
 * A function that returns int gives a negative GME_* code on failure. Misuse (a null pointer, releasing twice,
 * acquiring twice, a handle inherited through fork) is such a failure, and changes nothing.
 *
 * A client may be shared by threads. A handle is for one thread at a time; its hold belongs to the process.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */
#ifndef GME_H
#define GME_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct gme_client gme_client;
typedef struct gme_lock gme_lock;
typedef struct gme_pool gme_pool;

#define GME_OK 0
#define GME_TIMEOUT (-1)       /* not available in time; also a failed try */
#define GME_INVALID (-2)       /* an argument is null or out of range */
#define GME_BAD_NAME (-3)      /* empty, too long, not UTF-8, or with a control character */
#define GME_ALREADY_HELD (-4)  /* this handle already holds its lock */
#define GME_NOT_HELD (-5)      /* this handle does not hold its lock */
#define GME_IN_USE (-6)        /* another thread is in a call on this handle */
#define GME_FORKED (-7)        /* inherited through fork: connect again */
#define GME_NO_SEGMENT (-8)    /* the segment does not exist: start gmed */
#define GME_DENIED (-9)        /* no permission to open the segment */
#define GME_UNTRUSTED (-10)    /* the file is a link, another user's, or writable by all */
#define GME_LAYOUT (-11)       /* the segment has an unknown layout version */
#define GME_DAMAGED (-12)      /* the file is not a segment */
#define GME_RETIRED (-13)      /* deleted or being replaced, and the request cannot follow: see gme_acquire */
#define GME_OUT_OF_SEATS (-14) /* too many handles are open: gmed --seats */
#define GME_OUT_OF_LOCKS (-15) /* too many locks are in use: gmed --locks */
#define GME_NO_SPACE (-16)     /* the segment's file system is full */
#define GME_SYSTEM (-17)       /* a system call failed: see gme_last_error */
#define GME_INTERNAL (-18)     /* a fault in the library */
#define GME_DEADLOCK (-19)     /* this process is the command of a `gmectl run` that holds the lock */
#define GME_UNSUPPORTED (-20)  /* holders could not be kept apart there: overlayfs, NFS, FUSE */
#define GME_RECOVERY_FAILED (-21) /* the function given to gme_set_recovery returned other than 0 */

/* The longest name in bytes, without its terminator. */
#define GME_MAX_NAME 255

/* Attaches to a segment. NULL means GME_SEGMENT, else "system" where /etc/gme/gmed.toml exists, else "user-UID",
 * which is created if it is missing. A name with a slash is the path of a file, which is created too. On failure
 * *out is NULL. */
int gme_connect(const char *segment, gme_client **out);

/* Frees the client. Handles opened from it stay valid until they are closed. NULL is allowed. */
void gme_disconnect(gme_client *client);

/* Opens a handle, which makes one request at a time. A lock exists from its first use. On failure *out is NULL. */
int gme_open(gme_client *client, const char *lock, gme_lock **out);

/* 1 if a live process holds the lock, else 0. Asking takes nothing, and leaves the holder-died mark alone. */
int gme_is_held(gme_client *client, const char *lock);

/* Releases the lock if it is held, and frees the handle. In a forked child it only frees. NULL is allowed. */
void gme_close(gme_lock *lock);

/* Takes the lock in a session; NULL is exclusive, and "shared" is the usual name for readers. A negative timeout
 * waits for ever, and 0 tries. The clock is monotonic; a signal loses neither the place nor the deadline.
 *
 * If the segment is replaced or deleted, the request goes on in the next one of that name. It fails with GME_RETIRED
 * if nobody will make one, or if that waits for a lock which this process or an ancestor holds. */
int gme_acquire(gme_lock *lock, const char *session, int64_t timeout_ns);

/* Releases the lock. No other process can hold this up, though in a crowded tight loop the thread may then yield
 * its processor to the waiters. */
int gme_release(gme_lock *lock);

/* Releases the lock and sets the holder-died mark, for a holder that could not finish its work. */
int gme_abandon(gme_lock *lock);

/* Turns an exclusive hold into one in a session, with no gap, and lets in the members at the front of the queue. */
int gme_downgrade(gme_lock *lock, const char *session);

/* Makes the hold exclusive if this is the only holder. Otherwise GME_TIMEOUT, as for any try, and the hold stays. */
int gme_try_upgrade(gme_lock *lock);

/* Makes recovery a step of this handle's later requests; NULL, the default, does not. If a holder has died, exactly
 * one such request calls its function, alone inside and from gme_acquire, and none enters before that has succeeded.
 * A result of 0 clears the mark. Any other (GME_RECOVERY_FAILED), or a death, leaves the work to the next. The function
 * must not use the handle, nor unwind. */
int gme_set_recovery(gme_lock *lock, int (*recover)(void *context), void *context);

/* 1 from a holder's death until the mark is cleared, else 0. All members of a session are told at once. */
int gme_holder_died(const gme_lock *lock);

/* Clears the mark; the caller must hold the lock. A death since it entered, or last asked, stays marked. */
int gme_mark_consistent(gme_lock *lock);

/* Lets this handle's requests stay out of the queue for so long, taking the lock only when they find it free.
 * 0, the default, is strict arrival order. */
int gme_set_patience(gme_lock *lock, int64_t ns);

/* Trades strict arrival order for speed, with no number to choose: this handle's requests may pass those that sleep,
 * for a bounded time. Where holds are long the order stays that of arrival. gme_set_patience undoes it. */
int gme_set_auto_patience(gme_lock *lock);

/* Gives automatic patience to the requests of every handle, or stops that. A setting of the lock. */
int gme_set_lock_auto_patience(gme_lock *lock, int enabled);

/* This handle's later requests enter only while fewer than `holders` hold the lock. 0, the default, is no limit. */
int gme_set_limit(gme_lock *lock, uint32_t holders);

/* Whether this handle's later requests offer to run their session's set-up. Off by default. */
int gme_set_setup(gme_lock *lock, int offered);

/* 1 if this holder is to run the set-up, else 0. It is alone inside until gme_finish_setup. */
int gme_setup_due(const gme_lock *lock);

/* While a set-up is due, copies the name of the session served last, and returns its length: 0 if that was exclusive
 * or there was none. GME_MAX_NAME + 1 bytes are enough. */
int gme_previous_session(const gme_lock *lock, char *buffer, size_t size);

/* Reports that the set-up went well, and lets the group in. Releasing without it has the next member try. */
int gme_finish_setup(gme_lock *lock);

/* Lets a request join its session's running or waiting group, but never pass one that has waited for so long.
 * 0, the default, is strict order. A setting of the lock, which outlasts the handle. */
int gme_set_batch(gme_lock *lock, int64_t ns);

/* Allows open sessions (the default) or forbids them. Only speed depends on it. A setting of the lock. */
int gme_set_open_sessions(gme_lock *lock, int enabled);

/* Conditions. A condition is a name on a lock, with nothing to open or close. All three calls are for a holder. */

/* Gives up the hold, sleeps until the condition is notified, and takes the lock again on the same terms. A negative
 * timeout waits for ever. It also returns when a holder has died, so call it in a loop that looks at the data and at
 * gme_holder_died. After GME_OK and after GME_TIMEOUT the lock is held. */
int gme_wait(gme_lock *lock, const char *condition, int64_t timeout_ns);

/* Wakes the longest waiter, and returns 1 if there was one. If that dies before it has the lock, the others wake. */
int gme_notify_one(gme_lock *lock, const char *condition);

/* Wakes every waiter, and returns how many there were. */
int gme_notify_all(gme_lock *lock, const char *condition);

/* Pools: any `count` of a list of locks, all at once or not at all. Like a gme_lock, a gme_pool is for one thread and
 * one request at a time. A `position` counts the members that are held, from 0. */

/* The members are the ordinary locks named by the prefix and an item. The list has ranges: "0-3", "red,green". A bad
 * one is GME_INVALID. On failure *out is NULL. */
int gme_pool_open(gme_client *client, const char *prefix, const char *items, gme_pool **out);

/* Releases what is held, and frees the handle. NULL is allowed. */
void gme_pool_close(gme_pool *pool);

/* Takes `count` members, each as gme_acquire would. */
int gme_pool_acquire(gme_pool *pool, const char *session, size_t count, int64_t timeout_ns);

/* Copies the item of a member that is held, and returns its length. GME_MAX_NAME + 1 bytes are enough. */
int gme_pool_item(const gme_pool *pool, size_t position, char *buffer, size_t size);

/* Each of these is its namesake for a lock, on every member or on the one at `position`. The recovery is called with
 * the item of each chosen member whose holder has died. */
int gme_pool_release(gme_pool *pool);
int gme_pool_abandon(gme_pool *pool);
int gme_pool_set_recovery(gme_pool *pool, int (*recover)(void *context, const char *item), void *context);
int gme_pool_holder_died(const gme_pool *pool, size_t position);
int gme_pool_set_limit(gme_pool *pool, uint32_t holders);
int gme_pool_set_setup(gme_pool *pool, int offered);
int gme_pool_setup_due(const gme_pool *pool, size_t position);
int gme_pool_finish_setup(gme_pool *pool, size_t position);

/* A fixed description of a code. Never NULL. */
const char *gme_strerror(int code);

/* The cause and cure of this thread's last failure, in full. Valid until its next one. Never NULL. */
const char *gme_last_error(void);

#ifdef __cplusplus
}
#endif

#endif
