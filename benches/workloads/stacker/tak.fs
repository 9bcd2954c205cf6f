: tak 2 pick 2 pick <= if nip nip exit then
    2 pick 1- 2 pick 2 pick recurse
    2 pick 1- 2 pick 5 pick recurse
    rot 1- 4 roll 4 roll recurse
    recurse ;
: main dup 3 * over 2 * rot tak ;
next-arg evaluate main 0 .r cr bye
