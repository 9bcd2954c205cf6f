/* The private settings of libjpeg-turbo, which its own build would generate. */
#define PACKAGE_NAME "libjpeg-turbo"
#define VERSION "2.1.5"
#define BUILD "benchmark"
#define SIZEOF_SIZE_T __SIZEOF_SIZE_T__
#define INLINE inline
#define THREAD_LOCAL
#define FALLTHROUGH
#define NO_GETENV
#define NO_PUTENV
