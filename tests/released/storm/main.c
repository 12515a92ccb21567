/* storm RELEASED.so OURS.so [overlap|excess|hang], on the segment GME_SEGMENT.
 *
 * A kill would end a hung worker and hide the hang. So the storm comes in rounds, and after each every worker must
 * finish unaided. */
#include "storm.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { ROUNDS = 4, KILLS_PER_ROUND = 60, DEADLINE_SECONDS = 60 };

/* Long enough for a stopped waiter to be passed over. */
static const double LONG_STOP_SECONDS = 2.2;

struct board *board;
enum fault planted;

static char **libraries;
static pid_t workers[WORKERS];
static int kills, stops;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static pid_t fork_child(void) {
    unsigned seed = random();
    pid_t pid = fork();
    if (pid < 0) fail("cannot fork");
    if (pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        srandom(seed);
    }
    return pid;
}

static void start(int worker) {
    struct slot *slot = &board->slots[worker];
    slot->inside = OUTSIDE;
    slot->doomed = slot->connected = slot->asking = false;
    if ((workers[worker] = fork_child()) == 0) {
        work(libraries[worker % 2], worker);
        _exit(0);
    }
}

static void pause_briefly(void) {
    usleep(random() % 2000);
    if (!board->failed) return;
    /* Gives the worker the time to say why. */
    sleep(1);
    exit(1);
}

static void replace(int worker) {
    if (!board->slots[worker].connected) return;
    board->slots[worker].doomed = true;
    int status;
    kill(workers[worker], SIGKILL);
    waitpid(workers[worker], &status, 0);
    if (!WIFSIGNALED(status) || WTERMSIG(status) != SIGKILL) fail("worker %d ended with status %#x", worker, status);
    kills++;
    start(worker);
}

static void continue_all(void) {
    for (int worker = 0; worker < WORKERS; worker++) kill(workers[worker], SIGCONT);
}

static void gust(void) {
    int worker = random() % WORKERS, choice = random() % 10;
    if (choice < 2)
        replace(worker);
    else if (choice == 2)
        stops += kill(workers[worker], SIGSTOP) == 0;
    else
        continue_all();
}

/* Stops one waiter of each library, while the rest carry on. */
static void stop_waiters(void) {
    continue_all();
    for (int side = 0; side < 2; side++) {
        int worker = side;
        for (double end = now() + DEADLINE_SECONDS; !board->slots[worker].asking; worker = (worker + 2) % WORKERS) {
            if (now() > end) fail("hang: no worker asks for a lock");
            pause_briefly();
        }
        stops += kill(workers[worker], SIGSTOP) == 0;
    }
    for (double end = now() + LONG_STOP_SECONDS; now() < end;) pause_briefly();
}

static void finish(void) {
    continue_all();
    board->calm = true;
    double end = now() + (planted == HANG ? 1 : DEADLINE_SECONDS);
    for (int worker = 0; worker < WORKERS; worker++) {
        int status;
        while (waitpid(workers[worker], &status, WNOHANG) == 0) {
            if (now() > end) fail("hang: worker %d does not finish", worker);
            pause_briefly();
        }
        if (status != 0) fail("worker %d ended with status %#x", worker, status);
    }
    board->calm = false;
}

static void blow(bool with_long_stop) {
    for (int worker = 0; worker < WORKERS; worker++) start(worker);
    double end = now() + DEADLINE_SECONDS;
    for (int enough = kills + KILLS_PER_ROUND; kills < enough; gust()) {
        if (now() > end) fail("hang: workers do not connect");
        pause_briefly();
    }
    if (with_long_stop) stop_waiters();
    finish();
}

static bool has_covered_everything(void) {
    return board->passages[0] && board->passages[1] && board->timeouts && board->mixed_groups;
}

int main(int count, char **arguments) {
    static const char *const faults[] = {[OVERLAP] = "overlap", [EXCESS] = "excess", [HANG] = "hang"};
    for (enum fault fault = OVERLAP; count == 4 && fault <= HANG; fault++)
        if (strcmp(arguments[3], faults[fault]) == 0) planted = fault;
    board = mmap(NULL, sizeof *board, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (count != (planted ? 4 : 3) || board == MAP_FAILED) return 64;
    libraries = arguments + 1;
    srandom(getpid());

    pid_t anchor_pid = fork_child();
    if (anchor_pid == 0) anchor(libraries[random() % 2]);
    for (double end = now() + DEADLINE_SECONDS; !board->anchored; pause_briefly())
        if (now() > end) fail("hang: the first client does not connect");

    /* A planted fault gets every chance to show. */
    for (int round = 0; round < (planted ? 25 * ROUNDS : ROUNDS); round++) blow(round == 0 && !planted);
    kill(anchor_pid, SIGKILL);
    waitpid(anchor_pid, NULL, 0);
    printf("%d kills, %d stops, %" PRIu64 " released and %" PRIu64 " new passages, %" PRIu64 " timeouts\n", kills, stops,
           board->passages[0], board->passages[1], board->timeouts);
    if (!has_covered_everything()) fail("the storm did not blow");
}
