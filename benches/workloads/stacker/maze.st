# Breadth-first search from n starting points in a maze of 128 by 128 squares, with a wall round it.
# Prints the sum of the distances to every square that is reached.
# Memory holds only bytes, so a cell takes four of them, the lowest first.
: byte ( p i -- b ) GET NIP 255 AND ;
: fetch ( p i -- x )
    4 * + DUP 0 byte OVER 1 byte 8 << OR OVER 2 byte 16 << OR SWAP 3 byte 24 << OR ;
: store ( x p i -- )
    4 * + 0 2 PICK PUT 1 2 PICK 8 >> PUT 2 2 PICK 16 >> PUT 3 ROT 24 >> PUT DROP ;

# The search's state is a record of cells.
: walls ( s -- p ) 0 fetch ;
: distances ( s -- p ) 1 fetch ;
: queue ( s -- p ) 2 fetch ;
: head ( s -- i ) 3 fetch ;
: tail ( s -- i ) 4 fetch ;
: set-head ( i s -- ) 3 store ;
: set-tail ( i s -- ) 4 store ;

: squares 16384 ;
: random ( seed -- seed ) 1103515245 * 12345 + 0x7FFFFFFF AND ;
: is-rim ( i -- b ) DUP 0 = SWAP 127 = OR ;
: is-edge ( square -- b ) DUP 127 AND is-rim SWAP 7 >> is-rim OR ;

: build ( -- walls )
    squares MALLOC 5 squares
    WHILE ( walls seed i )
        -- SWAP random SWAP
        OVER 16 >> 4 SWAP MOD 0 = OVER is-edge OR
        IF 2 PICK OVER 1 PUT DROP ENDIF
    END
    DROP2 ;

: enqueue ( s square -- s )
    OVER queue 2 PICK tail store
    DUP tail ++ OVER set-tail ;

: dequeue ( s -- s square )
    DUP queue OVER head fetch
    OVER head ++ 2 PICK set-head ;

: visit ( s distance square -- s )
    2 PICK walls OVER GET NIP IF DROP2 RETURN ENDIF
    2 PICK distances OVER fetch -1 <> IF DROP2 RETURN ENDIF
    TUCK 3 PICK distances SWAP store enqueue ;

: forget ( s -- s )
    squares WHILE -- -1 2 PICK distances 2 PICK store END DROP
    0 OVER set-head 0 OVER set-tail ;

: spread ( s distance square -- s )
    ROT 2 PICK 2 PICK -- visit
    2 PICK 2 PICK ++ visit
    2 PICK 2 PICK -128 + visit
    RROT 128 + visit ;

: is-pending ( s -- s b ) DUP head OVER tail > ;

: search ( sum s start -- sum s )
    SWAP forget 0 ROT visit is-pending
    WHILE DROP ( sum s )
        dequeue OVER distances OVER fetch ( sum s square distance )
        DUP 4 ROLL + 3 ROLL ROT ++ 3 ROLL spread
        is-pending
    END
    DROP ;

: MAIN
    DROP2 0 20 MALLOC
    build OVER 0 store
    squares 4 * MALLOC OVER 1 store
    squares 4 * MALLOC OVER 2 store
    ROT WHILE ( sum s n )
        DUP 3 ROLL 3 ROLL ROT 37 * squares SWAP MOD search ROT --
    END
    DROP2 >d CR ;
