/* The C interface, used as its header says. */
#include "check.h"

#include <signal.h>
#include <string.h>
#include <sys/time.h>
#include <time.h>

static int64_t now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000 * MILLISECOND + time.tv_nsec;
}

static void sessions_are_compared_whole(void) {
    gme_lock *lock = open_lock("a b/é");
    const char *names[] = {"llama", "llam", "llama2", "Llama", NULL};
    for (int held = 0; held < 5; held++) {
        OK(gme_acquire(lock, names[held], -1));
        for (int tried = 0; tried < 5; tried++)
            EXPECT(try_lock("a b/é", names[tried]), tried == held && names[held] ? 0 : -1);
        OK(gme_release(lock));
    }
    OK(gme_acquire(lock, NULL, INT64_MAX));
    gme_close(lock);
    OK(try_lock("a b/é", NULL));
}

static volatile sig_atomic_t rang;
static void ring(int signal) { rang = signal; }

static void a_signal_does_not_shorten_a_timeout(void) {
    gme_lock *holder = open_lock("timed"), *waiter = open_lock("timed");
    struct sigaction action = {.sa_handler = ring};
    struct itimerval often = {{0, 5000}, {0, 5000}}, never = {{0, 0}, {0, 0}};
    OK(gme_acquire(holder, NULL, -1));
    OK(sigaction(SIGALRM, &action, NULL));
    OK(setitimer(ITIMER_REAL, &often, NULL));
    int64_t start = now();
    EXPECT(gme_acquire(waiter, NULL, 100 * MILLISECOND), GME_TIMEOUT);
    EXPECT(now() - start >= 100 * MILLISECOND, 1);
    OK(setitimer(ITIMER_REAL, &never, NULL));
    EXPECT(rang, SIGALRM);
    gme_close(holder);
    OK(gme_acquire(waiter, NULL, 0));
    gme_close(waiter);
}

static void the_mark_lasts_until_it_is_cleared(void) {
    gme_lock *lock = open_lock("mark");
    pid_t child = fork();
    if (child == 0) _exit(gme_acquire(open_lock("mark"), NULL, -1));
    expect_success_of(child);
    for (int round = 0; round < 2; round++) {
        OK(gme_acquire(lock, NULL, -1));
        EXPECT(gme_holder_died(lock), 1);
        OK(gme_release(lock));
    }
    OK(gme_acquire(lock, NULL, -1));
    OK(gme_mark_consistent(lock));
    EXPECT(gme_holder_died(lock), 0);
    OK(gme_abandon(lock));
    EXPECT(gme_holder_died(lock), 1);
    gme_close(lock);
}

static void a_limit_binds_a_patient_handle_until_it_is_lifted(void) {
    gme_lock *first = open_lock("cap"), *second = open_lock("cap");
    OK(gme_acquire(first, "s", -1));
    OK(gme_set_patience(second, MILLISECOND));
    OK(gme_set_limit(second, 1));
    EXPECT(gme_acquire(second, "s", 5 * MILLISECOND), GME_TIMEOUT);
    OK(gme_set_limit(second, 0));
    OK(gme_acquire(second, "s", -1));
    gme_close(first);
    gme_close(second);
}

static void a_setup_runs_alone_and_learns_what_came_before(void) {
    gme_lock *lock = open_lock("setup");
    char name[GME_MAX_NAME + 1];
    OK(try_lock("setup", "old"));
    OK(gme_set_setup(lock, 1));
    OK(gme_acquire(lock, "new", -1));
    EXPECT(gme_setup_due(lock), 1);
    EXPECT(gme_previous_session(lock, name, 3), GME_INVALID);
    EXPECT(gme_previous_session(lock, name, 4), 3);
    EXPECT(strcmp(name, "old"), 0);
    EXPECT(try_lock("setup", "new"), GME_TIMEOUT);
    OK(gme_finish_setup(lock));
    EXPECT(gme_setup_due(lock), 0);
    OK(try_lock("setup", "new"));
    gme_close(lock);
}

static void batching_lets_a_member_pass_a_waiter(void) {
    gme_lock *lock = open_lock("batch");
    OK(gme_set_open_sessions(lock, 0));
    OK(gme_acquire(lock, "s", -1));
    pid_t child = fork();
    if (child == 0) _exit(gme_acquire(open_lock("batch"), NULL, -1));
    while (try_lock("batch", "s") == GME_OK) usleep(1000);
    OK(gme_set_batch(lock, 3600000 * MILLISECOND));
    OK(try_lock("batch", "s"));
    gme_close(lock);
    expect_success_of(child);
}

int main(void) {
    sessions_are_compared_whole();
    a_signal_does_not_shorten_a_timeout();
    the_mark_lasts_until_it_is_cleared();
    a_limit_binds_a_patient_handle_until_it_is_lifted();
    a_setup_runs_alone_and_learns_what_came_before();
    batching_lets_a_member_pass_a_waiter();
    puts("passed");
}
