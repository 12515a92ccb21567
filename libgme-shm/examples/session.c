/* Shares gpu0 with every process that runs the same model. */
#include <gme.h>
#include <stdio.h>

/* After a holder's death one process runs this, alone, before any enters. */
static int reset_gpu(void *context) {
    (void)context;
    puts("cleaning up after a holder that died");
    return 0;
}

int main(void) {
    gme_client *client = NULL;
    gme_lock *gpu = NULL;
    int failed = gme_connect(NULL, &client) || gme_open(client, "gpu0", &gpu) ||
                 gme_set_recovery(gpu, reset_gpu, NULL) || gme_acquire(gpu, "llama", 5000000000);
    if (failed) {
        fprintf(stderr, "%s\n", gme_last_error());
    } else {
        puts("holding gpu0 for llama");
        gme_release(gpu);
    }
    gme_close(gpu);
    gme_disconnect(client);
    return failed;
}
