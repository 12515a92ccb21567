/* Recovery, the question whether a lock is held, and a segment at a path that is deleted. */
#include "check.h"

static int recover(void *answers) {
    int **next = answers;
    EXPECT(try_lock("data", "s"), GME_TIMEOUT);
    return *(*next)++;
}

static void a_failed_recovery_falls_to_the_next(void) {
    int answers[] = {7, 0}, *next = answers;
    gme_client *client;
    OK(gme_connect(NULL, &client));
    EXPECT(gme_is_held(client, "data"), 0);
    EXPECT(gme_is_held(client, ""), GME_BAD_NAME);
    EXPECT(gme_is_held(NULL, "data"), GME_INVALID);
    gme_lock *lock = open_lock("data");
    OK(gme_set_recovery(lock, recover, &next));
    OK(gme_acquire(lock, "s", -1));
    EXPECT(gme_is_held(client, "data"), 1);
    OK(gme_abandon(lock));

    EXPECT(gme_acquire(lock, "s", -1), GME_RECOVERY_FAILED);
    EXPECT(gme_is_held(client, "data"), 0);
    EXPECT(gme_holder_died(lock), 1);
    OK(gme_acquire(lock, "s", 0));
    EXPECT(next - answers, 2);
    EXPECT(gme_holder_died(lock), 0);
    OK(try_lock("data", "s"));
    OK(gme_abandon(lock));

    OK(gme_set_recovery(lock, NULL, NULL));
    OK(gme_acquire(lock, "s", 0));
    EXPECT(gme_holder_died(lock), 1);
    gme_close(lock);
    gme_disconnect(client);
}

static void a_handle_follows_a_deleted_segment(void) {
    char folder[] = "/dev/shm/gme-following-XXXXXX", path[64];
    EXPECT(mkdtemp(folder) != NULL, 1);
    sprintf(path, "%s/locks", folder);
    OK(setenv("GME_SEGMENT", path, 1));
    gme_lock *holder = open_lock("L"), *idle = open_lock("L");
    OK(gme_acquire(holder, NULL, -1));
    OK(unlink(path));
    EXPECT(try_lock("L", NULL), GME_TIMEOUT);
    EXPECT(gme_acquire(idle, NULL, 30 * MILLISECOND), GME_TIMEOUT);
    OK(gme_release(holder));
    OK(gme_acquire(idle, NULL, -1));
    EXPECT(try_lock("L", NULL), GME_TIMEOUT);
    EXPECT(gme_acquire(holder, NULL, 0), GME_TIMEOUT);
    gme_close(idle);
    gme_close(holder);
    OK(unlink(path) || rmdir(folder));
}

int main(void) {
    a_failed_recovery_falls_to_the_next();
    a_handle_follows_a_deleted_segment();
    puts("passed");
}
