: queens 3 pick 3 pick = if 2drop 2drop 1 exit then
    0 3 pick 3 pick or 2 pick or invert 5 pick and
    begin dup while
        dup dup negate and tuck xor swap
        6 pick 6 pick 2 pick or 6 pick 3 pick or 2* 6 pick 4 roll or 2/
        recurse rot + swap
    repeat drop nip nip nip nip ;
: main 1 swap lshift 1- 0 0 0 queens ;
next-arg evaluate main 0 .r cr bye
