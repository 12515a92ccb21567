#include "storm.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

void fail(const char *format, ...) {
    /* First, or a kill could hide the failure. */
    board->failed = true;
    va_list arguments;
    va_start(arguments, format);
    char text[512];
    vsnprintf(text, sizeof text, format, arguments);
    dprintf(STDERR_FILENO, "referee: %s\n", text);
    _exit(1);
}

static void check_company(struct hold hold, enum session session) {
    uint64_t seen[WORKERS];
    for (int other = 0; other < WORKERS; other++) seen[other] = board->slots[other].inside;

    /* Those who are still there on a second look were all inside at one moment. */
    int inside = 1;
    for (int other = 0; other < WORKERS; other++) {
        struct slot *slot = &board->slots[other];
        enum session theirs = (uint8_t)seen[other];
        if (other == hold.worker || theirs == OUTSIDE || (uint8_t)(seen[other] >> 8) != hold.lock) continue;
        if (slot->doomed || slot->inside != seen[other]) continue;
        if (session == EXCLUSIVE || theirs != session)
            fail("overlap in lock %d: worker %d in session %d, and worker %d in session %d", hold.lock, hold.worker,
                 session, other, theirs);
        board->mixed_groups += other % 2 != hold.worker % 2;
        inside++;
    }
    if (session == CAPPED && inside > CAP) fail("excess in lock %d: %d inside a cap of %d", hold.lock, inside, CAP);
}

void referee_enter(struct hold hold) {
    enum session session = hold.prepares ? EXCLUSIVE : hold.session;
    board->slots[hold.worker].inside = board->serial++ << 16 | (uint64_t)hold.lock << 8 | session;
    board->passages[hold.worker % 2]++;
    check_company(hold, session);
    if (planted) return;

    if (hold.lock < BUSY_LOCKS && board->torn[hold.lock] && !hold.told_of_death)
        fail("worker %d was not told of a death in lock %d", hold.worker, hold.lock);
    if (hold.session == EXCLUSIVE) board->torn[hold.lock] = true;
    if (session != LOADED)
        board->loaded[hold.lock] = false;
    else if (!board->loaded[hold.lock])
        fail("worker %d entered lock %d with no set-up", hold.worker, hold.lock);
}

void referee_leave(struct hold hold) {
    if (hold.session == EXCLUSIVE) board->torn[hold.lock] = false;
    if (hold.prepares) board->loaded[hold.lock] = true;
    board->slots[hold.worker].inside = OUTSIDE;
}
