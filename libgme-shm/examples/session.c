/* Shares gpu0 with every process that runs the same model. */
#include <gme.h>
#include <stdio.h>

int main(void) {
    gme_client *client = NULL;
    gme_lock *gpu = NULL;
    int failed = gme_connect(NULL, &client) || gme_open(client, "gpu0", &gpu) ||
                 gme_acquire(gpu, "llama", 5000000000);
    if (failed) {
        fprintf(stderr, "%s\n", gme_last_error());
    } else {
        if (gme_holder_died(gpu)) {
            puts("cleaning up after a holder that died");
            gme_mark_consistent(gpu);
        }
        puts("holding gpu0 for llama");
        gme_release(gpu);
    }
    gme_close(gpu);
    gme_disconnect(client);
    return failed;
}
