#include <stdio.h>
#include <stdlib.h>

enum { SQUARES = 16384 };

struct search {
    char *walls;
    int *distances, *queue, head, tail;
};

static int is_rim(int i) { return i == 0 || i == 127; }

static char *build(void) {
    char *walls = calloc(SQUARES, 1);
    for (int seed = 5, i = SQUARES; i--;) {
        seed = (seed * 1103515245 + 12345) & 0x7FFFFFFF;
        if ((seed >> 16) % 4 == 0 || is_rim(i & 127) || is_rim(i >> 7)) walls[i] = 1;
    }
    return walls;
}

static void visit(struct search *s, int distance, int square) {
    if (s->walls[square] || s->distances[square] != -1) return;
    s->distances[square] = distance;
    s->queue[s->tail++] = square;
}

static int search(struct search *s, int start) {
    for (int i = SQUARES; i--;) s->distances[i] = -1;
    s->head = s->tail = 0;
    visit(s, 0, start);
    int sum = 0;
    while (s->head < s->tail) {
        int square = s->queue[s->head++], distance = s->distances[square];
        sum += distance;
        visit(s, distance + 1, square - 1);
        visit(s, distance + 1, square + 1);
        visit(s, distance + 1, square - 128);
        visit(s, distance + 1, square + 128);
    }
    return sum;
}

int main(int argc, char **argv) {
    struct search s = {build(), malloc(4 * SQUARES), malloc(4 * SQUARES)};
    int sum = 0;
    for (int n = atoi(argv[1]); n; n--) sum += search(&s, n * 37 % SQUARES);
    printf("%d\n", sum);
}
