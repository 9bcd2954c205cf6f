# Adds up the factorials from 1 to n in decimal, with two digits to a byte and the lowest first.
# Prints the number of bytes in the last, the sum of the total's digits, and the total modulo 9973.
: room ( n -- bytes ) 2 * 8 + ;

# Splits a value into the carry and the byte, and stores the byte.
: settle ( number i value -- carry )
    100 OVER / 3 ROLL 3 ROLL 3 ROLL
    100 SWAP MOD PUT DROP ;

: extend ( number length carry -- length )
    WHILE
        2 PICK 2 PICK ROT settle SWAP ++ SWAP
    END
    DROP NIP ;

: multiply ( number length factor -- length )
    0 0 TRUE
    WHILE DROP ( number length factor carry i )
        4 PICK OVER DUP2 GET NIP ( ... carry i number i byte )
        5 PICK * 4 ROLL + settle SWAP
        ++ DUP 4 PICK >
    END
    DROP2 NIP extend ;

: add ( total number length -- )
    0 0 TRUE
    WHILE DROP ( total number length carry i )
        4 PICK OVER DUP2 GET NIP ( ... carry i total i byte )
        6 PICK 2 PICK GET NIP + 4 ROLL +
        DUP 100 <= IF -100 + 1 ELSE 0 ENDIF ( ... i total i byte carry )
        3 ROLL 3 ROLL 3 ROLL PUT DROP SWAP
        ++ DUP 3 PICK >=
    END
    DROP2 DROP2 DROP2 ;

: digits ( byte -- sum ) 10 OVER / SWAP 10 SWAP MOD + ;

: digit-sum ( number length -- sum )
    0 SWAP
    WHILE ( number sum i )
        -- 2 PICK OVER GET NIP digits ROT + SWAP
    END
    DROP NIP ;

: remainder ( number length -- rest )
    0 SWAP
    WHILE ( number rest i )
        -- 2 PICK OVER GET NIP ROT 100 * + 9973 SWAP MOD SWAP
    END
    DROP NIP ;

: MAIN
    DROP2 DUP room MALLOC OVER room MALLOC 0 1 PUT 1 1 TRUE
    WHILE DROP ( n total number length k )
        2 PICK ROT 2 PICK multiply SWAP
        3 PICK 3 PICK 3 PICK add
        ++ DUP 5 PICK >=
    END
    DROP2 >d SPACE NIP ++
    DUP2 digit-sum >d SPACE DROP remainder >d CR ;
