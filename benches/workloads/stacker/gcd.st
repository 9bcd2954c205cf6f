# Sums gcd(i, j) over all pairs up to n.
: gcd ( a b -- g ) WHILE TUCK SWAP MOD END DROP ;
: row ( sum n i -- sum n i ) OVER WHILE DUP2 gcd 4 ROLL + 3 ROLL 3 ROLL 3 ROLL -- END DROP ;
: MAIN DROP2 0 SWAP DUP WHILE row -- END DROP2 >d CR ;
