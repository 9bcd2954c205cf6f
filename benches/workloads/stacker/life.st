# Conway's game of life on a torus of 64 by 64 cells. Prints how many live after n generations,
# and a checksum of all the populations on the way.
: side 64 ;
: cells side side * ;
: wrap ( i -- i ) side -- AND ;
: index ( row column -- i ) wrap SWAP wrap side * + ;
: at ( grid row column -- alive ) index GET NIP ;

# The three cells of a row that are centred on a column.
: three ( grid row column -- count )
    2 PICK 2 PICK 2 PICK -- at
    3 PICK 3 PICK 3 PICK at +
    3 ROLL 3 ROLL 3 ROLL ++ at + ;

: neighbours ( grid row column -- count )
    2 PICK 2 PICK -- 2 PICK three
    3 PICK 3 PICK ++ 3 PICK three +
    3 PICK 3 PICK 3 PICK -- at +
    3 ROLL 3 ROLL 3 ROLL ++ at + ;

: rule ( alive count -- alive )
    DUP 3 = IF DROP2 1 RETURN ENDIF
    2 = IF RETURN ENDIF
    DROP 0 ;

: fate ( grid row column -- alive )
    2 PICK 2 PICK 2 PICK at
    3 ROLL 3 ROLL 3 ROLL neighbours rule ;

: step-row ( old new row -- old new row )
    side
    WHILE ( old new row column )
        --
        2 PICK 2 PICK 2 PICK index ( old new row column new i )
        5 PICK 4 PICK 4 PICK fate
        PUT DROP
    END
    DROP ;

: step ( old new -- new old )
    side WHILE -- step-row END DROP SWAP ;

: population ( grid -- count )
    0 cells
    WHILE ( grid count i )
        -- 2 PICK OVER GET NIP ROT + SWAP
    END
    DROP NIP ;

: random ( seed -- seed ) 1103515245 * 12345 + 0x7FFFFFFF AND ;

: scatter ( grid -- grid )
    42 cells
    WHILE ( grid seed i )
        -- SWAP random SWAP
        2 PICK OVER 3 PICK 16 >> 3 SWAP MOD 0 = 1 AND PUT DROP
    END
    DROP2 ;

: MAIN
    DROP2 0 cells MALLOC scatter cells MALLOC 3 ROLL
    WHILE ( check old new n )
        RROT step
        OVER population 4 ROLL 31 * + 0xFFFFFF AND
        RROT 3 ROLL --
    END
    DROP2 population >d SPACE DROP >d CR ;
