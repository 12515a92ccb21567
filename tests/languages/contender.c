/* See contend.rs. */
#include "check.h"

#include <fcntl.h>

int main(void) {
    gme_lock *lock = open_lock("turns");
    int log = open("log", O_WRONLY | O_CREAT | O_APPEND, 0600);
    while (access("stop", F_OK) != 0) {
        OK(gme_acquire(lock, "c", -1));
        dprintf(log, "in c %d\n", gme_holder_died(lock));
        OK(gme_mark_consistent(lock));
        usleep(1000);
        if (access("stall-c", F_OK) == 0) {
            dprintf(log, "stalled c %d\n", getpid());
            getchar();
        }
        dprintf(log, "out c\n");
        OK(gme_release(lock));
    }
    gme_close(lock);
}
