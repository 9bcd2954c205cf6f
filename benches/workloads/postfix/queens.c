#include <stdio.h>
#include <stdlib.h>

static int safe(int *board, int row, int col) {
    for (int r = 0; r < row; r++)
        if (board[r] == col || board[r] - col == row - r || col - board[r] == row - r) return 0;
    return 1;
}

static void place(int *board, int n, int row, int *count) {
    if (row == n) {
        ++*count;
        return;
    }
    for (int col = 0; col < n; col++)
        if (safe(board, row, col)) board[row] = col, place(board, n, row + 1, count);
}

int main(int argc, char **argv) {
    int n = atoi(argv[1]), board[n], count = 0;
    place(board, n, 0, &count);
    printf("%d\n", count);
}
