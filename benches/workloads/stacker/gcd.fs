: gcd begin dup while tuck mod repeat drop ;
: row over begin dup while 2dup gcd 4 roll + 3 roll 3 roll 3 roll 1- repeat drop ;
: main 0 swap dup begin dup while row 1- repeat 2drop ;
next-arg evaluate main 0 .r cr bye
