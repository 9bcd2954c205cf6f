// Shortest paths from many sources in a random graph, by Dijkstra's method with a binary heap.
#include <stdio.h>
#include <stdlib.h>

enum { NODES = 4000, EDGES = 24000, FAR = 1000000000 };

static int first[NODES], following[EDGES], target[EDGES], weight[EDGES];
static int distance[NODES], heap_key[EDGES + 1], heap_node[EDGES + 1];
static int edges, size, seed = 7;

static int random_below(int limit) {
    seed = (seed * 1103515245 + 12345) & 2147483647;
    return seed / 256 % limit;
}

static void connect(int from, int to, int cost) {
    target[edges] = to;
    weight[edges] = cost;
    following[edges] = first[from];
    first[from] = edges;
    edges++;
}

static void exchange(int i, int j) {
    int key = heap_key[i], node = heap_node[i];
    heap_key[i] = heap_key[j];
    heap_node[i] = heap_node[j];
    heap_key[j] = key;
    heap_node[j] = node;
}

static void insert(int key, int node) {
    int at = size;
    size++;
    heap_key[at] = key;
    heap_node[at] = node;
    while (at > 0 && heap_key[(at - 1) / 2] > heap_key[at]) {
        exchange(at, (at - 1) / 2);
        at = (at - 1) / 2;
    }
}

static void remove_least(void) {
    size--;
    exchange(0, size);
    for (int at = 0; 2 * at + 1 < size;) {
        int child = 2 * at + 1;
        if (child + 1 < size && heap_key[child + 1] < heap_key[child]) child++;
        if (heap_key[at] <= heap_key[child]) break;
        exchange(at, child);
        at = child;
    }
}

static int farthest_from(int source) {
    for (int i = 0; i < NODES; i++) distance[i] = FAR;
    distance[source] = 0;
    insert(0, source);
    int farthest = 0;
    while (size > 0) {
        int key = heap_key[0], node = heap_node[0];
        remove_least();
        if (key > distance[node]) continue;
        farthest = key;
        for (int edge = first[node]; edge >= 0; edge = following[edge]) {
            if (key + weight[edge] < distance[target[edge]]) {
                distance[target[edge]] = key + weight[edge];
                insert(key + weight[edge], target[edge]);
            }
        }
    }
    return farthest;
}

int main(int argc, char **argv) {
    int sources = atoi(argv[1]), total = 0;
    for (int i = 0; i < NODES; i++) first[i] = -1;
    for (int i = 0; i < EDGES; i++) {
        int to = random_below(NODES);
        connect(i % NODES, to, random_below(100) + 1);
    }
    for (int i = 0; i < sources; i++) total += farthest_from(i * 7 % NODES);
    printf("%d\n", total);
}
