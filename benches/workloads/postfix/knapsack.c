#include <stdio.h>
#include <stdlib.h>

static int best[20001];

static int larger(int a, int b) { return a > b ? a : b; }

int main(int argc, char **argv) {
    for (int items = atoi(argv[1]), i = 0; i < items; i++) {
        int weight = i * 37 % 211 + 1, value = i * 91 % 997;
        for (int room = 20000; room >= weight; room--) best[room] = larger(best[room], best[room - weight] + value);
    }
    printf("%d\n", best[20000]);
}
