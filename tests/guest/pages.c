/* Prints where the kernel has put a file's pages, as lines of "NODE OFFSET LENGTH", in bytes.
 * It shares no code with gme, so it can judge both gmed and gmectl doctor.
 */
#include <err.h>
#include <fcntl.h>
#include <linux/mempolicy.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

static int node_of(const char *page) {
    int node;
    if (syscall(SYS_get_mempolicy, &node, NULL, 0, page, MPOL_F_NODE | MPOL_F_ADDR) != 0) err(1, "get_mempolicy");
    return node;
}

int main(int argc, char **argv) {
    if (argc != 2) errx(64, "usage: pages FILE");
    int file = open(argv[1], O_RDONLY);
    if (file < 0) err(1, "%s", argv[1]);
    long size = lseek(file, 0, SEEK_END), page = sysconf(_SC_PAGESIZE);
    const char *base = mmap(NULL, size, PROT_READ, MAP_SHARED, file, 0);
    if (base == MAP_FAILED) err(1, "mmap");

    for (long start = 0, end = 0; start < size; start = end) {
        int node = node_of(base + start);
        while (end < size && node_of(base + end) == node) end += page;
        printf("%d %ld %ld\n", node, start, end - start);
    }
    return 0;
}
