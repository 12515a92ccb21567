/* A program that closes and reuses descriptors as if the library had none. */
#include "check.h"

#include <fcntl.h>
#include <sys/stat.h>

static int is_open(int descriptor) { return fcntl(descriptor, F_GETFD) != -1; }

static void the_standard_streams_stay_closed(void) {
    char folder[] = "/dev/shm/gme-streams-XXXXXX", path[64];
    EXPECT(mkdtemp(folder) != NULL, 1);
    sprintf(path, "%s/made", folder);
    for (int closed = 1; closed < 8; closed++) {
        pid_t child = fork();
        if (child == 0) {
            gme_client *maker;
            for (int stream = 0; stream < 3; stream++)
                if (closed >> stream & 1) close(stream);
            gme_lock *lock = open_lock("streams");
            OK(gme_connect(path, &maker));
            /* The library opens its file again when it next has to ask who is alive. */
            OK(gme_acquire(lock, NULL, -1));
            gme_lock *other = open_lock("streams");
            for (int stream = 0; stream < 3; stream++) EXPECT(is_open(stream), !(closed >> stream & 1));
            for (int descriptor = 3; descriptor < 64; descriptor++) close(descriptor);
            EXPECT(gme_acquire(other, NULL, 0), GME_TIMEOUT);
            for (int stream = 0; stream < 3; stream++) EXPECT(is_open(stream), !(closed >> stream & 1));
            _exit(unlink(path));
        }
        expect_success_of(child);
    }
    OK(rmdir(folder));
}

static void a_reused_number_is_not_closed(const char *reused_for) {
    gme_lock *lock = open_lock("reused");
    for (int descriptor = 3; descriptor < 64; descriptor++) close(descriptor);
    for (int descriptor = 3; descriptor < 16; descriptor++) EXPECT(open(reused_for, O_RDONLY), descriptor);
    OK(gme_acquire(lock, NULL, -1));
    EXPECT(try_lock("reused", NULL), GME_TIMEOUT);
    gme_close(lock);
    for (int descriptor = 3; descriptor < 16; descriptor++) OK(close(descriptor));
}

static void clients_share_what_they_can_and_leave_nothing_open(void) {
    gme_client *clients[20];
    for (int descriptor = 3; descriptor < 64; descriptor++) close(descriptor);
    for (int index = 0; index < 20; index++) OK(gme_connect(NULL, &clients[index]));
    int count = 0;
    for (int descriptor = 3; descriptor < 64; descriptor++) count += is_open(descriptor);
    EXPECT(count, 21);
    for (int index = 0; index < 20; index++) gme_disconnect(clients[index]);
    for (int descriptor = 3; descriptor < 64; descriptor++) EXPECT(is_open(descriptor), 0);
}

int main(void) {
    char segment[300];
    sprintf(segment, "/dev/shm/gme.%s", getenv("GME_SEGMENT"));
    the_standard_streams_stay_closed();
    a_reused_number_is_not_closed("/dev/null");
    a_reused_number_is_not_closed("/dev/shm");
    a_reused_number_is_not_closed(segment);
    clients_share_what_they_can_and_leave_nothing_open();
    puts("passed");
}
