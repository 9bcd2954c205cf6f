#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
    int sum = 0, digits[16];
    for (int n = atoi(argv[1]); n; n--) {
        int count = 0, y = 0;
        for (int x = n; x; x /= 10) digits[count++] = x % 10;
        while (count) y = y * 7 + digits[--count];
        sum = (sum + y) & 0xFFFFFF;
    }
    printf("%d\n", sum);
}
