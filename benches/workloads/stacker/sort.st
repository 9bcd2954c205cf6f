# Sorts n pseudo-random bytes by insertion, and prints a checksum.
: fill ( p n -- p ) 1 SWAP WHILE -- SWAP 75 * 74 + 65535 AND SWAP 2 PICK OVER 3 PICK 9 >> PUT DROP END DROP2 ;
: misplaced ( p v j -- p v j b ) DUP IF 2 PICK OVER -- GET NIP 2 PICK < ELSE FALSE ENDIF ;
: insert ( p i -- p )
    DUP2 GET NIP SWAP misplaced
    WHILE DROP 2 PICK OVER DUP2 -- GET NIP PUT DROP -- misplaced END
    DROP SWAP PUT ;
: sort ( n p -- n p ) 1 2 PICK OVER < WHILE DROP TUCK insert SWAP ++ 2 PICK OVER < END DROP2 ;
: checksum ( n p -- sum ) 0 ROT WHILE -- 2 PICK OVER GET NIP ROT 31 * + 0xFFFFFF AND SWAP END DROP NIP ;
: MAIN DROP2 DUP MALLOC OVER fill sort checksum >d CR ;
