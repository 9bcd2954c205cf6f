/* Shrinks and enlarges a picture with stb_image_resize, which filters in single precision. */
#include <stdio.h>
#define STB_IMAGE_RESIZE_IMPLEMENTATION
#include <stb/stb_image_resize.h>

#include "picture.h"

enum { SIDE = 512, SMALLEST = 200, STEP = 8, ROUNDS = 90, LARGEST = SMALLEST + STEP * ROUNDS };
static unsigned char pixels[SIDE * SIDE * CHANNELS];
static unsigned char resized[LARGEST * LARGEST * CHANNELS];

int main(void) {
    fill_picture(pixels, SIDE);
    unsigned sum = 0;
    for (int round = 0; round < ROUNDS; round++) {
        int side = SMALLEST + STEP * round;
        if (!stbir_resize_uint8(pixels, SIDE, SIDE, 0, resized, side, side, 0, CHANNELS)) return 1;
        sum = sum * 33 + checksum(resized, side * side * CHANNELS);
    }
    printf("%x\n", sum);
    return 0;
}
