/* What the programs of checks have in common. */
#define _GNU_SOURCE 1
#include <gme.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#define MILLISECOND INT64_C(1000000)

#define EXPECT(actual, expected) expect((long)(actual), (long)(expected), #actual, __LINE__)
#define OK(call) EXPECT(call, GME_OK)

static inline void expect(long actual, long expected, const char *what, int line) {
    if (actual != expected) {
        fprintf(stderr, "line %d: %s is %ld, not %ld (%s)\n", line, what, actual, expected, gme_last_error());
        _exit(1);
    }
}

static inline gme_lock *open_lock(const char *name) {
    gme_client *client;
    gme_lock *lock;
    OK(gme_connect(NULL, &client));
    OK(gme_open(client, name, &lock));
    gme_disconnect(client); /* The handle outlives it. */
    return lock;
}

/* The answer to a try through a new handle, which then leaves again. */
static inline int try_lock(const char *name, const char *session) {
    gme_lock *lock = open_lock(name);
    int code = gme_acquire(lock, session, 0);
    gme_close(lock);
    return code;
}

static inline void expect_success_of(pid_t child) {
    int status = -1;
    EXPECT(waitpid(child, &status, 0), child);
    EXPECT(status, 0);
}

#ifdef __cplusplus
#include <gme.hpp>

template <class Work> static int code_thrown_by(Work work) {
    try {
        work();
    } catch (const gme::error &error) {
        return error.code();
    }
    return GME_OK;
}
#endif
