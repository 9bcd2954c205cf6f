/* Encodes and decodes wideband sound with Speex, in fixed point. */
#include <speex/speex.h>
#include <stdio.h>

#include "../text.h"

enum { FRAME_SAMPLES = 320, FRAMES = 5000 };

/* A buzz whose pitch and loudness wander, with some noise, through a resonance. */
static void fill_frame(spx_int16_t *samples) {
    static int phase, last, before_last;
    int period = 90 + next() % 40;
    int loudness = 4 + next() % 12;
    for (int i = 0; i < FRAME_SAMPLES; i++) {
        phase = (phase + 1) % period;
        int source = (phase - period / 2) * loudness + (int)(next() % 128) - 64;
        int sample = source + (last * 100 - before_last * 52) / 64;
        before_last = last;
        last = sample;
        samples[i] = sample;
    }
}

int main(void) {
    void *encoder = speex_encoder_init(&speex_wb_mode);
    void *decoder = speex_decoder_init(&speex_wb_mode);
    SpeexBits bits;
    speex_bits_init(&bits);
    unsigned bytes = 0, sum = 0;
    for (int frame = 0; frame < FRAMES; frame++) {
        spx_int16_t samples[FRAME_SAMPLES];
        spx_int32_t quality = 4 + frame / 100 % 7;
        fill_frame(samples);
        speex_encoder_ctl(encoder, SPEEX_SET_QUALITY, &quality);
        speex_bits_reset(&bits);
        speex_encode_int(encoder, samples, &bits);
        bytes += speex_bits_nbytes(&bits);
        speex_bits_rewind(&bits);
        if (speex_decode_int(decoder, &bits, samples) != 0) return 1;
        sum = sum * 33 + checksum((unsigned char *)samples, sizeof samples);
    }
    printf("%u %x\n", bytes, sum);
    return 0;
}
