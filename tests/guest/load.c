/* A client that takes one lock over and over until SIGTERM, and fails if it ever has company.
 *
 * Usage: load LOCK SESSION TALLY
 *
 * SESSION is a digit, or "x" for exclusive requests. TALLY is a file that the clients of one run
 * share; it begins with the number of passages so far, as a 64-bit integer.
 */
#include <fcntl.h>
#include <gme.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum { EXCLUSIVE = 10, KINDS };

struct tally {
    atomic_uint_least64_t passages;
    atomic_int inside[KINDS];
};

static volatile sig_atomic_t stopped;

static void stop(int signal) { stopped = signal; }

static void fail(const char *what, const char *why) {
    fprintf(stderr, "load: %s: %s\n", what, why);
    exit(1);
}

static void must(int code, const char *what) {
    if (code != 0) fail(what, gme_strerror(code));
}

static void pass(struct tally *tally, int kind) {
    int fellows = tally->inside[kind]++;
    if (kind == EXCLUSIVE && fellows > 0) fail("overlap", "two exclusive holders");
    /* Now and then stay long enough for the others to park. */
    if (tally->passages++ % 16 == 0) usleep(1000);
    for (int other = 0; other < KINDS; other++)
        if (other != kind && tally->inside[other] > 0) fail("overlap", "two sessions inside");
    tally->inside[kind]--;
}

int main(int argc, char **argv) {
    if (argc != 4) fail("usage", "load LOCK SESSION TALLY");
    int kind = *argv[2] >= '0' && *argv[2] <= '9' ? *argv[2] - '0' : EXCLUSIVE;
    int file = open(argv[3], O_RDWR);
    if (file < 0 || ftruncate(file, sizeof(struct tally)) != 0) fail(argv[3], "cannot open it");
    struct tally *tally = mmap(NULL, sizeof *tally, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (tally == MAP_FAILED) fail(argv[3], "cannot map it");
    signal(SIGTERM, stop);

    gme_client *client;
    gme_lock *lock;
    must(gme_connect(NULL, &client), "connect");
    must(gme_open(client, argv[1], &lock), "open");
    long passages = 0;
    /* Sixty seconds in a queue of four is a hang. */
    for (; !stopped; passages++) {
        must(gme_acquire(lock, kind == EXCLUSIVE ? NULL : argv[2], 60000000000), "acquire");
        if (gme_holder_died(lock)) fail(argv[1], "a live holder was taken for dead");
        pass(tally, kind);
        must(gme_release(lock), "release");
    }
    gme_close(lock);
    gme_disconnect(client);
    if (passages == 0) fail(argv[1], "never entered");
    return 0;
}
