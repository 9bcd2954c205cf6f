/* The libraries refer to these functions, which c2pf's C library lacks, but no workload calls them: they
 * serve files, error messages and unused features. A call names the function and traps. */
int printf(const char *format, ...);
void abort(void);

#define ABSENT(name)                      \
    void name(void) {                     \
        printf("%s is absent\n", #name);  \
        abort();                          \
    }

void *stdin, *stdout, *stderr;

ABSENT(fclose) ABSENT(fflush) ABSENT(fgetc) ABSENT(fopen) ABSENT(fprintf) ABSENT(fputc) ABSENT(fputs)
ABSENT(fwrite) ABSENT(ungetc) ABSENT(sprintf) ABSENT(vsprintf) ABSENT(__isoc99_sscanf)

ABSENT(atof) ABSENT(labs) ABSENT(strcspn) ABSENT(strtol) ABSENT(strtoll)

ABSENT(clock) ABSENT(exit) ABSENT(rand) ABSENT(srand) ABSENT(time)

ABSENT(acos) ABSENT(asin) ABSENT(atan) ABSENT(atan2) ABSENT(cbrt) ABSENT(cos) ABSENT(exp) ABSENT(fmax)
ABSENT(fmin) ABSENT(fmod) ABSENT(log) ABSENT(log2) ABSENT(modf) ABSENT(pow) ABSENT(round) ABSENT(sin)
ABSENT(sqrt) ABSENT(tan)
