# Ackermann's function: recursion thousands of calls deep.
: ack ( m n -- a )
    OVER 0 = IF NIP ++ RETURN ENDIF
    DUP 0 = IF DROP -- 1 RECURSE RETURN ENDIF
    OVER -- RROT -- RECURSE RECURSE ;
: MAIN DROP2 3 SWAP ack >d CR ;
