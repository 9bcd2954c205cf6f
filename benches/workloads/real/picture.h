/* A picture with gradients, edges and noise, for the drivers of image libraries. */
#include "text.h"

enum { CHANNELS = 3 };

static void fill_picture(unsigned char *pixels, int side) {
    for (int y = 0; y < side; y++) {
        for (int x = 0; x < side; x++) {
            int tile = (x / 37 + y / 53) % 3;
            for (int channel = 0; channel < CHANNELS; channel++) {
                *pixels++ = (x * (channel + 1) + y * y / 97) / 3 + 40 * tile + next() % 12;
            }
        }
    }
}
