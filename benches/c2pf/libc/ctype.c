/* The classes of ASCII characters. Compile with -D__NO_CTYPE to make glibc's <ctype.h> call these. */
#include "weak.h"

WEAK int isdigit(int character) { return character >= '0' && character <= '9'; }
WEAK int islower(int character) { return character >= 'a' && character <= 'z'; }
WEAK int isupper(int character) { return character >= 'A' && character <= 'Z'; }
WEAK int isalpha(int character) { return islower(character) || isupper(character); }
WEAK int isspace(int character) { return character == ' ' || (character >= '\t' && character <= '\r'); }
WEAK int isascii(int character) { return character >= 0 && character < 128; }
WEAK int tolower(int character) { return isupper(character) ? character - 'A' + 'a' : character; }
WEAK int toupper(int character) { return islower(character) ? character - 'a' + 'A' : character; }
