: scatter 1 swap begin dup while 1- swap 75 * 74 + 65535 and swap over 9 rshift 3 pick 2 pick + c! repeat 2drop ;
: misplaced dup if 2 pick over + 1- c@ 2 pick > else false then ;
: sink 2dup + c@ swap begin misplaced while 2 pick over + dup 1- c@ swap c! 1- repeat 2 pick + c! ;
: sort 1 begin 2 pick over > while tuck sink swap 1+ repeat drop ;
: checksum 0 rot begin dup while 1- 2 pick over + c@ rot 31 * + $FFFFFF and swap repeat drop nip ;
: main dup allocate throw over scatter sort checksum ;
next-arg evaluate main 0 .r cr bye
