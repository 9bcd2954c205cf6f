# Rereads each number up to n in base 7, with its digits spread on the stack: no fixed effects.
: spread ( x -- 0 digit+1 ... ) 0 SWAP WHILE 10 OVER MOD ++ 10 ROT / END DROP ;
: gather ( 0 digit+1 ... -- y ) 0 SWAP WHILE -- SWAP 7 * + SWAP END DROP ;
: MAIN DROP2 0 SWAP WHILE TUCK spread gather + 0xFFFFFF AND SWAP -- END DROP >d CR ;
