# Takeuchi's function: three arguments and four recursive calls.
: tak ( x y z -- t )
    2 PICK 2 PICK >= IF NIP NIP RETURN ENDIF
    2 PICK -- 2 PICK 2 PICK RECURSE
    2 PICK -- 2 PICK 5 PICK RECURSE
    2 ROLL -- 4 ROLL 4 ROLL RECURSE
    RECURSE ;
: MAIN DROP2 DUP 3 * OVER 2 * ROT tak >d CR ;
