: spread 0 swap begin dup while dup 10 mod 1+ swap 10 / repeat drop ;
: gather 0 swap begin dup while 1- swap 7 * + swap repeat drop ;
: main 0 swap begin dup while tuck spread gather + $FFFFFF and swap 1- repeat drop ;
next-arg evaluate main 0 .r cr bye
