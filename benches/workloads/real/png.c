/* Writes a PNG with stb_image_write, and reads it back with stb_image. */
#include <stdio.h>
#define STBI_ONLY_PNG
#define STBI_NO_STDIO
#define STBI_NO_LINEAR
#define STBI_NO_SIMD
#define STBI_NO_THREAD_LOCALS
#define STBI_WRITE_NO_STDIO
#define STB_IMAGE_IMPLEMENTATION
#define STB_IMAGE_WRITE_IMPLEMENTATION
#include <stb/stb_image.h>
#include <stb/stb_image_write.h>

#include "text.h"

enum { SIDE = 640, CHANNELS = 3, ROUNDS = 20 };
static unsigned char pixels[SIDE][SIDE][CHANNELS];

int main(void) {
    for (int y = 0; y < SIDE; y++) {
        for (int x = 0; x < SIDE; x++) {
            for (int channel = 0; channel < CHANNELS; channel++) {
                pixels[y][x][channel] = (x * (channel + 1) + y * y / 97) / 3 + next() % 3;
            }
        }
    }
    int size, width, height, channels;
    unsigned char *file = stbi_write_png_to_mem(pixels[0][0], 0, SIDE, SIDE, CHANNELS, &size);
    unsigned char *decoded = NULL;
    for (int round = 0; round < ROUNDS; round++) {
        decoded = stbi_load_from_memory(file, size, &width, &height, &channels, CHANNELS);
    }
    printf("%d %x\n", size, checksum(decoded, sizeof pixels));
    return 0;
}
