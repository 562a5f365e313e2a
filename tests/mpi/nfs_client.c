/* A stand-in for Linux's NFS client, for LD_PRELOAD. Each process is a node with a cache of its own.

   A write to a file under $NFS_FOLDER fetches the pages that it touches, and changes them in the cache.
   They go back whole at fsync or close, with whatever they held of the other nodes' bytes.
   Pages have $NFS_PAGE bytes. With $NFS_NO_LOCKS, flock fails as it does without a lock manager. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define NEXT(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static struct page {
    struct page *next;
    int file;
    off_t start;
    char bytes[];
} *cache;
/* MPI has threads that close files. */
static pthread_mutex_t guard = PTHREAD_MUTEX_INITIALIZER;

static off_t page_bytes(void) { return atol(getenv("NFS_PAGE")); }

static int is_mounted(int file, char path[4096]) {
    const char *folder = getenv("NFS_FOLDER");
    char link[64];
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    memset(path, 0, 4096);
    return readlink(link, path, 4095) > 0 && !strncmp(path, folder, strlen(folder));
}

static struct page *cached(int file, const char *path, off_t start) {
    for (struct page *page = cache; page; page = page->next)
        if (page->file == file && page->start == start) return page;
    struct page *page = calloc(1, sizeof *page + page_bytes());
    int server = open(path, O_RDONLY);
    if (pread(server, page->bytes, page_bytes(), start) < 0) abort();
    NEXT(close)(server);
    page->next = cache, page->file = file, page->start = start;
    return cache = page;
}

static ssize_t write_to_cache(int file, const char *path, const char *data, size_t count, off_t offset) {
    off_t size = page_bytes(), end = offset + count;
    pthread_mutex_lock(&guard);
    for (off_t start = offset - offset % size; start < end; start += size) {
        off_t from = start > offset ? start : offset, to = start + size < end ? start + size : end;
        memcpy(cached(file, path, start)->bytes + (from - start), data + (from - offset), to - from);
    }
    pthread_mutex_unlock(&guard);
    /* The file grows at once. Unlike ftruncate, this never undoes another node's growth. */
    if (count && posix_fallocate(file, end - 1, 1)) abort();
    return count;
}

static void write_back(int file) {
    pthread_mutex_lock(&guard);
    for (struct page **link = &cache, *page; (page = *link);) {
        if (page->file != file) {
            link = &page->next;
            continue;
        }
        struct stat status;
        fstat(file, &status);
        off_t rest = status.st_size - page->start, count = rest < page_bytes() ? rest : page_bytes();
        if (NEXT(pwrite)(file, page->bytes, count, page->start) != count) abort();
        *link = page->next;
        free(page);
    }
    pthread_mutex_unlock(&guard);
}

#define PWRITE(name)                                                                        \
    ssize_t name(int file, const void *data, size_t count, off_t offset) {                  \
        char path[4096];                                                                    \
        if (is_mounted(file, path)) return write_to_cache(file, path, data, count, offset); \
        return NEXT(name)(file, data, count, offset);                                       \
    }
PWRITE(pwrite)
PWRITE(pwrite64)

ssize_t write(int file, const void *data, size_t count) {
    char path[4096];
    if (!is_mounted(file, path)) return NEXT(write)(file, data, count);
    return write_to_cache(file, path, data, count, lseek(file, count, SEEK_CUR) - count);
}

int fsync(int file) {
    write_back(file);
    return NEXT(fsync)(file);
}

int close(int file) {
    write_back(file);
    return NEXT(close)(file);
}

int flock(int file, int operation) {
    char path[4096];
    if (!getenv("NFS_NO_LOCKS") || !is_mounted(file, path)) return NEXT(flock)(file, operation);
    errno = ENOLCK;
    return -1;
}
