/* Writes and reads back JPEGs, baseline and progressive, with the portable C of libjpeg-turbo. */
#include <stdio.h>

#include <jpeglib.h>

#include "picture.h"

enum { SIDE = 768, ROUNDS = 24 };
static unsigned char pixels[SIDE][SIDE * CHANNELS];
static unsigned char decoded[SIDE][SIDE * CHANNELS];
static unsigned char file[sizeof pixels];
static struct jpeg_error_mgr errors;

static unsigned long encode(int quality, int is_progressive) {
    struct jpeg_compress_struct encoder;
    unsigned char *start = file;
    unsigned long size = sizeof file;
    encoder.err = jpeg_std_error(&errors);
    jpeg_create_compress(&encoder);
    jpeg_mem_dest(&encoder, &start, &size);
    encoder.image_width = SIDE;
    encoder.image_height = SIDE;
    encoder.input_components = CHANNELS;
    encoder.in_color_space = JCS_RGB;
    jpeg_set_defaults(&encoder);
    jpeg_set_quality(&encoder, quality, TRUE);
    if (is_progressive) jpeg_simple_progression(&encoder);
    jpeg_start_compress(&encoder, TRUE);
    while (encoder.next_scanline < SIDE) {
        JSAMPROW row = pixels[encoder.next_scanline];
        jpeg_write_scanlines(&encoder, &row, 1);
    }
    jpeg_finish_compress(&encoder);
    jpeg_destroy_compress(&encoder);
    return size;
}

static void decode(unsigned long size) {
    struct jpeg_decompress_struct decoder;
    decoder.err = jpeg_std_error(&errors);
    jpeg_create_decompress(&decoder);
    jpeg_mem_src(&decoder, file, size);
    jpeg_read_header(&decoder, TRUE);
    jpeg_start_decompress(&decoder);
    while (decoder.output_scanline < SIDE) {
        JSAMPROW row = decoded[decoder.output_scanline];
        jpeg_read_scanlines(&decoder, &row, 1);
    }
    jpeg_finish_decompress(&decoder);
    jpeg_destroy_decompress(&decoder);
}

int main(void) {
    fill_picture(pixels[0], SIDE);
    unsigned bytes = 0, sum = 0;
    for (int round = 0; round < ROUNDS; round++) {
        unsigned long size = encode(95 - round, round % 3 == 2);
        decode(size);
        bytes += size;
        sum = sum * 33 + checksum(decoded[0], sizeof decoded);
    }
    printf("%u %x\n", bytes, sum);
    return 0;
}
