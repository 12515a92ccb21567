#include "storm.h"

#include <dlfcn.h>
#include <gme.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* Most requests for the first lock are for one session, so that it opens. */
enum { MOSTLY_A, BATCHED };

static void *library;
static gme_client *client;

/* A function of the library that this process has loaded. */
#define GME(name) ((__typeof__(gme_##name) *)dlsym(library, "gme_" #name))
#define MUST(call) must(call, #call)

static int must(int code, const char *call) {
    if (code < 0) fail("%s: %s", call, GME(last_error)());
    return code;
}

static bool one_in(int n) { return random() % n == 0; }

static int64_t nanos_below(int micros) { return 1000 * (1 + random() % micros); }

static void connect_with(const char *path) {
    if (!(library = dlopen(path, RTLD_NOW))) fail("%s", dlerror());
    MUST(GME(connect)(NULL, &client));
}

/* NULL if the segment is full for now, as it may be of marked locks or of the seats of the dead. */
static gme_lock *open_lock(int lock) {
    char name[16];
    snprintf(name, sizeof name, "%d", lock);
    gme_lock *handle;
    int code = GME(open)(client, name, &handle);
    if (code != GME_OUT_OF_LOCKS && code != GME_OUT_OF_SEATS) must(code, "gme_open");
    return handle;
}

static enum session pick_session(int lock) {
    static const enum session sessions[] = {EXCLUSIVE, EXCLUSIVE, A, B, CAPPED, CAPPED, LOADED};
    if (planted == EXCESS) return CAPPED;
    if (lock == MOSTLY_A && !one_in(30)) return A;
    return sessions[random() % (sizeof sessions / sizeof *sessions)];
}

static void pass(int worker, int lock, gme_lock *handle, enum session session, int64_t timeout) {
    static const char *const names[] = {[A] = "a", [B] = "b", [CAPPED] = "capped", [LOADED] = "loaded"};
    MUST(GME(set_limit)(handle, session == CAPPED && planted != EXCESS ? CAP : 0));
    MUST(GME(set_setup)(handle, session == LOADED));
    board->slots[worker].asking = true;
    int code = GME(acquire)(handle, planted == OVERLAP && session == B ? names[A] : names[session], timeout);
    board->slots[worker].asking = false;
    if (code == GME_TIMEOUT && timeout >= 0) {
        board->timeouts++;
        return;
    }
    must(code, "gme_acquire");

    struct hold hold = {worker, lock, session, MUST(GME(setup_due)(handle)), MUST(GME(holder_died)(handle))};
    referee_enter(hold);
    if (session == EXCLUSIVE && hold.told_of_death) MUST(GME(mark_consistent)(handle));
    if (one_in(lock == MOSTLY_A ? 64 : 8)) usleep(random() % 200);
    referee_leave(hold);
    if (hold.prepares) MUST(GME(finish_setup)(handle));
    MUST(GME(release)(handle));
}

static void visit(int worker, int lock, gme_lock *handle) {
    int (*set_auto_patience)(gme_lock *) = dlsym(library, "gme_set_auto_patience");
    if (lock == BATCHED) MUST(GME(set_batch)(handle, one_in(2) ? 2000000 : 0));
    if (one_in(4))
        MUST(GME(set_patience)(handle, nanos_below(2000)));
    else if (set_auto_patience && one_in(3))
        MUST(set_auto_patience(handle));
    for (int left = 1 + random() % (lock == MOSTLY_A ? 200 : 20); left > 0; left--)
        pass(worker, lock, handle, pick_session(lock), one_in(10) ? 0 : one_in(5) ? nanos_below(500) : -1);
}

void work(const char *path, int worker) {
    connect_with(path);
    board->slots[worker].connected = true;
    while (!board->calm) {
        int lock = random() % (one_in(6) ? LOCKS : BUSY_LOCKS);
        gme_lock *handle = open_lock(lock);
        if (handle) visit(worker, lock, handle);
        GME(close)(handle);
    }
    for (int lock = 0; lock < BUSY_LOCKS; lock++) {
        gme_lock *handle;
        while (!(handle = open_lock(lock))) usleep(1000);
        pass(worker, lock, handle, EXCLUSIVE, -1);
        GME(close)(handle);
    }
}

void anchor(const char *path) {
    connect_with(path);
    for (int lock = 0; lock < BUSY_LOCKS; lock++) {
        gme_lock *handle = open_lock(lock);
        if (!handle) fail("the segment is full from the start");
        if (planted == HANG) MUST(GME(acquire)(handle, NULL, -1));
    }
    board->anchored = true;
    for (;;) pause();
}
