/* Forks, at every moment at which one can meet the library. */
#include "check.h"

#include <pthread.h>
#include <semaphore.h>
#include <signal.h>

static void connect_once(void) {
    gme_client *client;
    OK(gme_connect(NULL, &client));
    gme_disconnect(client);
}

static void a_child_cannot_release(void) {
    gme_lock *lock = open_lock("kept");
    OK(gme_acquire(lock, NULL, -1));
    pid_t child = fork();
    if (child == 0) {
        EXPECT(gme_release(lock), GME_FORKED);
        gme_close(lock);
        _exit(0);
    }
    expect_success_of(child);
    EXPECT(try_lock("kept", NULL), GME_TIMEOUT);
    OK(gme_release(lock));
    gme_close(lock);
}

static void a_child_does_not_prolong(void) {
    int until_closed[2], started[2];
    char byte;
    OK(pipe(until_closed) || pipe(started));
    pid_t holder = fork();
    if (holder == 0) {
        OK(gme_acquire(open_lock("left"), NULL, -1));
        close(until_closed[1]);
        if (fork() == 0) _exit(write(started[1], "", 1) + read(until_closed[0], &byte, 1) != 1);
        _exit(read(started[0], &byte, 1) != 1);
    }
    expect_success_of(holder);
    OK(try_lock("left", NULL));
    close(until_closed[1]);
}

static int handlers_connect;
static gme_lock *made_in_handler;

static void before_or_in_parent(void) {
    if (handlers_connect) connect_once();
}

static void in_child(void) {
    if (!handlers_connect) return;
    made_in_handler = open_lock("handler");
    OK(gme_acquire(made_in_handler, NULL, -1));
}

static void register_handlers(void) { pthread_atfork(before_or_in_parent, before_or_in_parent, in_child); }

/* Linked statically, these come before the library's own handlers; otherwise after. */
__attribute__((constructor(101))) static void early(void) { register_handlers(); }

static void every_handler_may_connect(void) {
    handlers_connect = 1;
    pid_t child = fork();
    handlers_connect = 0;
    if (child == 0) {
        EXPECT(try_lock("handler", NULL), GME_TIMEOUT);
        OK(gme_release(made_in_handler));
        _exit(0);
    }
    expect_success_of(child);
}

static sem_t enough;

static void *keep_connecting(void *unused) {
    while (sem_trywait(&enough) != 0) connect_once();
    return unused;
}

static void a_child_connects_whatever_another_thread_was_doing(void) {
    pthread_t thread;
    OK(sem_init(&enough, 0, 0) || pthread_create(&thread, NULL, keep_connecting, NULL));
    for (int round = 0; round < 40; round++) {
        pid_t child = fork();
        if (child == 0) connect_once(), _exit(0);
        expect_success_of(child);
    }
    OK(sem_post(&enough) || pthread_join(thread, NULL));
}

int main(int count, char **arguments) {
    (void)arguments;
    /* An emulator may itself hang when one of several threads forks. */
    if (count == 1) a_child_connects_whatever_another_thread_was_doing();
    a_child_cannot_release();
    a_child_does_not_prolong();
    every_handler_may_connect();
    puts("passed");
}
