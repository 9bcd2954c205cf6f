/* An allocator for the Postfix builds of programs that free much. c2pf's own reuses only the latest block.
 *
 * Sizes are rounded up to a power of two, and each such class has a list of free blocks. */
#include <stddef.h>
#include <string.h>

enum { SMALLEST_CLASS = 4, CLASSES = 32 };

struct header {
    int size_class;
    struct header *next_free;
};

static char heap[192 << 20];
static size_t used;
static struct header *free_lists[CLASSES];

static size_t capacity(int size_class) { return ((size_t)1 << size_class) - sizeof(struct header); }

void *malloc(size_t size) {
    if (size > sizeof heap) return NULL;
    int size_class = SMALLEST_CLASS;
    while (capacity(size_class) < size) size_class++;

    struct header *header = free_lists[size_class];
    if (header) {
        free_lists[size_class] = header->next_free;
        return header + 1;
    }
    size_t bytes = (size_t)1 << size_class;
    if (bytes > sizeof heap - used) return NULL;
    header = (struct header *)(heap + used);
    used += bytes;
    header->size_class = size_class;
    return header + 1;
}

void free(void *block) {
    if (!block) return;
    struct header *header = (struct header *)block - 1;
    header->next_free = free_lists[header->size_class];
    free_lists[header->size_class] = header;
}

void *realloc(void *old, size_t size) {
    if (!old) return malloc(size);
    size_t old_size = capacity(((struct header *)old - 1)->size_class);
    if (size <= old_size) return old;
    void *block = malloc(size);
    if (block) {
        memcpy(block, old, old_size);
        free(old);
    }
    return block;
}
