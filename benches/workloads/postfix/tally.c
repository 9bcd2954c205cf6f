// Counts keys in an open hash table, and then sorts the counts with a comparison that is passed in.
#include <stdio.h>
#include <stdlib.h>

typedef int (*order)(int, int);

static int *keys, *counts, *ranked, *spare;
static int capacity, used, probes, seed = 1;

static int random_number(void) {
    seed = (seed * 1103515245 + 12345) & 2147483647;
    return seed / 65536;
}

static int hash(int key) { return ((key * 40503) & 2147483647) % capacity; }

static int find(int key) {
    int slot = hash(key);
    while (keys[slot] != 0 && keys[slot] != key) {
        probes++;
        slot++;
        if (slot == capacity) slot = 0;
    }
    return slot;
}

static void count(int key) {
    int slot = find(key);
    if (keys[slot] == 0) {
        keys[slot] = key;
        ranked[used] = slot;
        used++;
    }
    counts[slot]++;
}

static int by_count(int a, int b) { return counts[b] - counts[a]; }

static int by_key(int a, int b) { return keys[a] - keys[b]; }

static void sort(int low, int high, order compare) {
    if (high - low < 2) return;
    int middle = (low + high) / 2, left = low, right = middle;
    sort(low, middle, compare);
    sort(middle, high, compare);
    for (int i = low; i < high; i++) {
        if (right == high || (left < middle && compare(ranked[left], ranked[right]) <= 0)) {
            spare[i] = ranked[left];
            left++;
        } else {
            spare[i] = ranked[right];
            right++;
        }
    }
    for (int i = low; i < high; i++) ranked[i] = spare[i];
}

int main(int argc, char **argv) {
    int rounds = atoi(argv[1]), check = 0;
    capacity = atoi(argv[2]);
    keys = malloc(capacity * sizeof(int));
    counts = malloc(capacity * sizeof(int));
    ranked = malloc(capacity * sizeof(int));
    spare = malloc(capacity * sizeof(int));
    for (int round = 0; round < rounds; round++) {
        used = 0;
        for (int i = 0; i < capacity; i++) keys[i] = 0;
        for (int i = 0; i < capacity; i++) counts[i] = 0;
        for (int i = 0; i < 200000; i++) {
            int scale = random_number() % 100;
            count(random_number() % 120 * scale + 1);
        }
        sort(0, used, by_key);
        sort(0, used, by_count);
        check = (check * 31 + keys[ranked[9]] + used) % 1000003;
    }
    printf("%d %d\n", check, probes);
}
