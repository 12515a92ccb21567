/* Each misuse of the C interface is an error code, and changes nothing. */
#include "check.h"

#include <limits.h>
#include <pthread.h>
#include <string.h>

static void every_call_on_a_handle_gives(gme_lock *lock, int code) {
    char name[GME_MAX_NAME + 1];
    EXPECT(gme_acquire(lock, NULL, 0), code);
    EXPECT(gme_acquire(lock, "other", -1), code);
    EXPECT(gme_release(lock), code);
    EXPECT(gme_abandon(lock), code);
    EXPECT(gme_holder_died(lock), code);
    EXPECT(gme_mark_consistent(lock), code);
    EXPECT(gme_set_patience(lock, 1), code);
    EXPECT(gme_set_limit(lock, 1), code);
    EXPECT(gme_set_setup(lock, 1), code);
    EXPECT(gme_setup_due(lock), code);
    EXPECT(gme_previous_session(lock, name, sizeof name), code);
    EXPECT(gme_finish_setup(lock), code);
    EXPECT(gme_set_batch(lock, 1), code);
    EXPECT(gme_set_open_sessions(lock, 0), code);
    gme_close(lock);
}

static void null_pointers_and_negative_times(gme_client *client) {
    gme_lock *lock = open_lock("null"), *out = lock;
    EXPECT(gme_connect(NULL, NULL), GME_INVALID);
    EXPECT(gme_open(client, "null", NULL), GME_INVALID);
    EXPECT(gme_open(client, NULL, &out), GME_INVALID);
    EXPECT(out == NULL, 1);
    EXPECT(gme_open(NULL, "null", &out), GME_INVALID);
    EXPECT(gme_previous_session(lock, NULL, 256), GME_INVALID);
    EXPECT(gme_set_patience(lock, -1), GME_INVALID);
    EXPECT(gme_set_batch(lock, INT64_MIN), GME_INVALID);
    every_call_on_a_handle_gives(NULL, GME_INVALID);
    gme_disconnect(NULL);
    gme_close(lock);
}

static void bad_names(gme_client *client) {
    char longest[GME_MAX_NAME + 2] = {0};
    memset(longest, 'x', GME_MAX_NAME + 1);
    const char *names[] = {"", "a\nb", "\x1b[2J", "\xff", longest};
    gme_lock *lock = open_lock("names"), *out;
    gme_client *other;
    for (int i = 0; i < 5; i++) {
        EXPECT(gme_connect(names[i], &other), GME_BAD_NAME);
        EXPECT(gme_open(client, names[i], &out), GME_BAD_NAME);
        EXPECT(gme_acquire(lock, names[i], -1), GME_BAD_NAME);
        OK(try_lock("names", NULL));
    }
    EXPECT(strstr(gme_last_error(), "longer than 255") != NULL, 1);
    OK(try_lock(longest + 1, longest + 1));
    EXPECT(gme_connect("a/b", &other), GME_BAD_NAME);
    gme_close(lock);
}

static void twice(void) {
    gme_lock *lock = open_lock("twice"), *other = open_lock("twice");
    OK(gme_acquire(lock, "s", -1));
    EXPECT(gme_acquire(lock, "s", -1), GME_ALREADY_HELD);
    EXPECT(gme_acquire(lock, "t", -1), GME_ALREADY_HELD);
    EXPECT(gme_acquire(lock, NULL, 0), GME_ALREADY_HELD);
    OK(gme_acquire(other, "s", 0));
    OK(gme_release(lock));
    EXPECT(gme_release(lock), GME_NOT_HELD);
    EXPECT(gme_abandon(lock), GME_NOT_HELD);
    EXPECT(gme_mark_consistent(lock), GME_NOT_HELD);
    EXPECT(gme_finish_setup(lock), GME_NOT_HELD);
    EXPECT(gme_holder_died(lock), 0);
    EXPECT(try_lock("twice", "t"), GME_TIMEOUT);
    gme_close(lock);
    gme_close(other);
}

static void inherited_through_fork(gme_client *client) {
    gme_lock *lock = open_lock("fork"), *out;
    OK(gme_acquire(lock, NULL, -1));
    pid_t child = fork();
    if (child == 0) {
        every_call_on_a_handle_gives(lock, GME_FORKED);
        EXPECT(gme_open(client, "fork", &out), GME_FORKED);
        gme_disconnect(client);
        EXPECT(try_lock("fork", NULL), GME_TIMEOUT);
        _exit(0);
    }
    expect_success_of(child);
    EXPECT(try_lock("fork", NULL), GME_TIMEOUT);
    EXPECT(gme_holder_died(lock), 0);
    OK(gme_release(lock));
    gme_close(lock);
}

static void *take_alone(void *lock) {
    OK(gme_acquire(lock, NULL, -1));
    return NULL;
}

static void while_another_thread_waits(void) {
    gme_lock *holder = open_lock("busy"), *waiter = open_lock("busy");
    pthread_t thread;
    OK(gme_acquire(holder, "s", -1));
    OK(pthread_create(&thread, NULL, take_alone, waiter));
    while (try_lock("busy", "s") == GME_OK) usleep(1000);
    every_call_on_a_handle_gives(waiter, GME_IN_USE);
    gme_close(holder);
    OK(pthread_join(thread, NULL));
    OK(gme_release(waiter));
    gme_close(waiter);
}

static void too_many_handles(gme_client *client) {
    gme_lock *locks[100];
    int count = 0, code = GME_OK;
    while (count < 100 && (code = gme_open(client, "full", &locks[count])) == GME_OK) count++;
    EXPECT(code, GME_OUT_OF_SEATS);
    while (count > 0) gme_close(locks[--count]);
    OK(try_lock("full", NULL));
}

int main(void) {
    gme_client *client;
    OK(gme_connect(NULL, &client));
    null_pointers_and_negative_times(client);
    bad_names(client);
    twice();
    inherited_through_fork(client);
    while_another_thread_waits();
    too_many_handles(client);
    gme_disconnect(client);
    for (int code = GME_INTERNAL; code <= GME_OK; code++) EXPECT(gme_strerror(code) == gme_strerror(1), 0);
    EXPECT(strcmp(gme_strerror(INT_MIN), "unknown error code"), 0);
    puts("passed");
}
